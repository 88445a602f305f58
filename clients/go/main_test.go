package oncecache

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"log"
	"os"
	"reflect"
	"sync"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/oncecache/oncecache/clients/go/internal/testbed"
)

// sharedURL is a coordinator on which each test has a namespace of its own. Its leases and its staleness bound never
// run out, so that no test can pass by waiting for either.
var sharedURL string

func TestMain(m *testing.M) {
	for _, name := range []string{"ONCECACHE_NAMESPACE", "ONCECACHE_TOKEN"} {
		os.Unsetenv(name)
	}
	coordinator, err := testbed.Start("--lease-ttl", "10m", "--staleness-bound", "10m")
	if err != nil {
		log.Fatal(err)
	}
	sharedURL = coordinator.URL
	// The examples connect to the default URL.
	os.Setenv("ONCECACHE_URL", sharedURL)
	goleak.VerifyTestMain(m, goleak.Cleanup(func(status int) {
		coordinator.Stop()
		os.Exit(status)
	}))
}

var namespaces sync.Map

// open returns a client that is closed when the test ends. By default a busy machine never looks like a fault to it.
func open(t *testing.T, config Config) *Client {
	t.Helper()
	namespace, _ := namespaces.LoadOrStore(t, "test-"+rand.Text())
	config.Namespace = cmp.Or(config.Namespace, namespace.(string))
	config.URL = cmp.Or(config.URL, sharedURL)
	config.Timeout = cmp.Or(config.Timeout, 20*time.Second)
	client := must(Connect(config))
	t.Cleanup(func() {
		ctx, cancel := context.WithTimeout(context.Background(), 30*time.Second)
		defer cancel()
		if err := client.Close(ctx); err != nil {
			t.Errorf("Close: %v", err)
		}
	})
	return client
}

// connect is open, and waits for the connection.
func connect(t *testing.T, config Config) *Client {
	t.Helper()
	client := open(t, config)
	testbed.Eventually(t, "the client connected", func() bool { return client.Stats().Connected })
	return client
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func errorOf[T any](_ T, err error) error {
	return err
}

func equal[T any](t *testing.T, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Fatalf("got %+v, want %+v", got, want)
	}
}

func is(t *testing.T, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Fatalf("got the error %v, want %v", err, want)
	}
}

func returns[T any](value T) func(context.Context) (T, error) {
	return func(context.Context) (T, error) { return value, nil }
}

// read is Get, with the zero value for a miss.
func read[T any](t *testing.T, client *Client, key string) T {
	t.Helper()
	value, _, err := Get[T](t.Context(), client, key)
	is(t, err, nil)
	return value
}

func inspect(t *testing.T, client *Client, key string) EntryInfo {
	t.Helper()
	info, _, err := client.Inspect(t.Context(), key)
	is(t, err, nil)
	return info
}

func awaitWaiters(t *testing.T, client *Client, key string, count int) {
	t.Helper()
	testbed.Eventually(t, "the waiters reached the coordinator", func() bool { return inspect(t, client, key).Waiters == count })
}

// awaitMembers waits until this many callers wait in the client's flights.
func awaitMembers(t *testing.T, client *Client, count int) {
	t.Helper()
	testbed.Eventually(t, "the callers joined", func() bool {
		client.flights.mu.Lock()
		defer client.flights.mu.Unlock()
		total := 0
		for f := range client.flights.all {
			total += f.members.Len()
		}
		return total == count
	})
}

// pending is a GetOrCompute in the background.
type pending struct {
	done  chan struct{}
	value string
	err   error
}

func begin(ctx context.Context, client *Client, key string, compute func(context.Context) (string, error), given ...Option) *pending {
	call := &pending{done: make(chan struct{})}
	go func() {
		defer close(call.done)
		call.value, call.err = GetOrCompute(ctx, client, key, compute, given...)
	}()
	return call
}

func (p *pending) wait() (string, error) {
	select {
	case <-p.done:
		return p.value, p.err
	case <-time.After(30 * time.Second):
		return "", errors.New("the call never returned")
	}
}

// gate holds a compute function until the test lets it go on.
type gate struct {
	entered, opened chan struct{}
}

func newGate() gate {
	return gate{make(chan struct{}), make(chan struct{})}
}

func (g gate) before(compute func(context.Context) (string, error)) func(context.Context) (string, error) {
	return func(ctx context.Context) (string, error) {
		close(g.entered)
		select {
		case <-g.opened:
			return compute(ctx)
		case <-ctx.Done():
			return "", ctx.Err()
		}
	}
}
