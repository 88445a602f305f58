// Compares a mirror hit in the Go client with a GET through go-redis, in one run and in turns. It starts its own
// coordinator and redis-server on free ports, and fails if any kind of hit is less than 20 times faster.
//
//	go -C bench/go run . [-rounds 7] [-round 500ms]
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log"
	"os"
	"os/signal"
	"runtime"
	"slices"
	"syscall"
	"text/tabwriter"
	"time"

	"github.com/redis/go-redis/v9"
)

const requiredRatio = 20

func main() {
	rounds := flag.Int("rounds", 7, "measured rounds, after one to warm up")
	length := flag.Duration("round", 500*time.Millisecond, "how long each contender runs in a round")
	flag.Parse()
	log.SetFlags(0)
	if *rounds < 1 || *length <= 0 || flag.NArg() > 0 {
		log.Fatal("-rounds and -round must be positive, and there are no other arguments")
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	if err := run(ctx, *rounds, *length); err != nil {
		log.Fatal(err)
	}
}

func run(ctx context.Context, rounds int, length time.Duration) error {
	redisAddress, stopRedis, err := startRedis(ctx)
	if err != nil {
		return err
	}
	defer stopRedis()
	url, stopCoordinator, err := startCoordinator(ctx)
	if err != nil {
		return err
	}
	defer stopCoordinator()
	contenders, closeClients, err := prepare(ctx, redisAddress, url)
	defer closeClients()
	if err != nil {
		return err
	}

	order := slices.Clone(contenders)
	for round := range rounds + 1 {
		for _, c := range order {
			ns, err := c.measure(length)
			if err != nil {
				return fmt.Errorf("%s: %w", c.name, err)
			}
			if round > 0 {
				c.roundsNs = append(c.roundsNs, ns)
			}
		}
		// The order turns around each round, so that a drift of the machine favours nobody.
		slices.Reverse(order)
	}
	fmt.Printf("%s, go-redis %s, %d CPUs; %d keys of about 1 KiB, one caller, %d rounds of %s\n",
		runtime.Version(), redis.Version(), runtime.NumCPU(), keyCount, rounds, length)
	return report(contenders)
}

func median(values []float64) float64 {
	sorted := slices.Sorted(slices.Values(values))
	return (sorted[(len(sorted)-1)/2] + sorted[len(sorted)/2]) / 2
}

// report compares each contender with the first.
func report(contenders []*contender) error {
	var shortfall error
	table := tabwriter.NewWriter(os.Stdout, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "read\tmedian ns\tfastest and slowest round\ttimes faster")
	for i, c := range contenders {
		ratio := median(contenders[0].roundsNs) / median(c.roundsNs)
		fmt.Fprintf(table, "%s\t%.0f\t%.0f to %.0f\t%.1f\n",
			c.name, median(c.roundsNs), slices.Min(c.roundsNs), slices.Max(c.roundsNs), ratio)
		if i > 0 && ratio < requiredRatio {
			shortfall = errors.Join(shortfall, fmt.Errorf("%s is less than %d times faster", c.name, requiredRatio))
		}
	}
	return errors.Join(table.Flush(), shortfall)
}
