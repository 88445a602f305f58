package oncecache_test

import (
	"context"
	"fmt"
	"io"
	"log"
	"os"
	"time"

	oncecache "github.com/oncecache/oncecache/clients/go"
)

// The long form reports whether the value reached its end user. One that did not is protected for the retry.
func ExampleAcquire() {
	ctx := context.Background()
	cache, err := oncecache.Connect(oncecache.Config{Namespace: "acquire", Timeout: time.Minute})
	if err != nil {
		log.Fatal(err)
	}
	defer cache.Close(ctx)

	answer := func(user io.Writer) error {
		handle, err := oncecache.Acquire[string](ctx, cache, "query", oncecache.TTL(time.Hour))
		if err != nil {
			return err
		}
		// Only the first report counts, so this covers every early return and a panic.
		defer handle.Release(ctx, oncecache.OutcomeFailed)
		if !handle.Hit() {
			fmt.Println("searching")
			if _, err := handle.Publish(ctx, "3 matches"); err != nil {
				return err
			}
		}
		value, err := handle.Value()
		if err != nil {
			return err
		}
		if _, err := fmt.Fprintln(user, value); err != nil {
			return err
		}
		return handle.Release(ctx, oncecache.OutcomeDelivered)
	}

	_, gone := io.Pipe()
	gone.Close()
	fmt.Println(answer(gone))
	fmt.Println(answer(os.Stdout))
	_, _ = cache.Invalidate(ctx, oncecache.Selector{Key: "query"})
	// Output:
	// searching
	// io: read/write on closed pipe
	// 3 matches
	// <nil>
}

func ExampleClient_Watch() {
	ctx := context.Background()
	cache, err := oncecache.Connect(oncecache.Config{Namespace: "watch", Timeout: time.Minute})
	if err != nil {
		log.Fatal(err)
	}
	defer cache.Close(ctx)

	first, err := cache.Invalidate(ctx, oncecache.Selector{Tag: "graph:v6"})
	if err != nil {
		log.Fatal(err)
	}
	if _, err := cache.Invalidate(ctx, oncecache.Selector{Tag: "graph:v7"}); err != nil {
		log.Fatal(err)
	}
	for event, err := range cache.Watch(ctx, first.Cursor) {
		if err != nil {
			log.Fatal(err)
		}
		if event.Type == oncecache.WatchInvalidation {
			fmt.Println(event.Selector.Tag)
			break
		}
	}
	// Output: graph:v7
}
