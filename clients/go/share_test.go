package oncecache

import (
	"context"
	"fmt"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/oncecache/oncecache/clients/go/internal/testbed"
)

func TestALateCallerIsNotServedWhatWasReadBeforeAnInvalidation(t *testing.T) {
	link, other := testbed.LinkTo(t, sharedURL), connect(t, Config{})
	client := connect(t, Config{URL: link.URL, DisableMirror: true})
	must(other.Set(t.Context(), "k", "the old value"))
	link.Hold()
	early := begin(t.Context(), client, "k", returns("early"))
	testbed.Eventually(t, "the coordinator read the value", func() bool { return link.Holds("the old value") })
	must(other.Invalidate(t.Context(), Selector{Key: "k"}))
	late := begin(t.Context(), client, "k", returns("new"))
	awaitMembers(t, client, 2)
	link.Restore()
	equal(t, must(early.wait()), "the old value")
	equal(t, must(late.wait()), "new")
}

func TestLateCallersShareAResultThatIsNotStored(t *testing.T) {
	url := testbed.Serve(t, map[string]any{"cacheSize": 0}).URL
	a := connect(t, Config{URL: url})
	for _, disabled := range []bool{false, true} {
		b, g := connect(t, Config{URL: url, DisableMirror: disabled}), newGate()
		calls := []*pending{begin(t.Context(), a, "k", g.before(returns("once")))}
		<-g.entered
		calls = append(calls, begin(t.Context(), b, "k", returns("early")))
		awaitWaiters(t, a, "k", 1)
		calls = append(calls, begin(t.Context(), b, "k", returns("late")))
		awaitMembers(t, b, 2)
		close(g.opened)
		for _, call := range calls {
			equal(t, must(call.wait()), "once")
		}
		equal(t, []uint64{b.Stats().Joined, uint64(b.Stats().MirrorEntries)}, []uint64{2, 0})
	}
}

func TestAWaiterInTheProducersProcessIsNotServedAFencedResult(t *testing.T) {
	link, other, g := testbed.LinkTo(t, sharedURL), connect(t, Config{}), newGate()
	client := connect(t, Config{URL: link.URL})
	producer := begin(t.Context(), client, "k", g.before(returns("old")))
	<-g.entered
	link.Hold()
	must(other.Invalidate(t.Context(), Selector{Key: "k"}))
	waiter := begin(t.Context(), client, "k", returns("new"))
	awaitMembers(t, client, 1)
	close(g.opened)
	testbed.Eventually(t, "the Publish began", func() bool {
		client.flights.mu.Lock()
		defer client.flights.mu.Unlock()
		return len(client.flights.byLease) == 0
	})
	link.Restore()
	equal(t, must(producer.wait()), "old")
	equal(t, must(waiter.wait()), "new")
}

func TestALeaseOrPinThatCrossesACancellationIsGivenBack(t *testing.T) {
	link, other := testbed.LinkTo(t, sharedURL), connect(t, Config{})
	client := connect(t, Config{URL: link.URL})
	handle := must(Acquire[string](t.Context(), other, "pinned"))
	must(handle.Publish(t.Context(), "v"))
	is(t, handle.Release(t.Context(), OutcomeFailed), nil)
	holds := func() []any { return []any{inspect(t, other, "leased").Computing, inspect(t, other, "pinned").Pins} }

	link.Hold()
	ctx, cancel := context.WithCancel(t.Context())
	calls := []*pending{begin(ctx, client, "leased", returns("v")), begin(ctx, client, "pinned", returns("v"))}
	testbed.Eventually(t, "both were granted", func() bool { return fmt.Sprint(holds()) == "[true 1]" })
	cancel()
	for _, call := range calls {
		is(t, errorOf(call.wait()), context.Canceled)
	}
	link.Restore()
	testbed.Eventually(t, "both were given back", func() bool { return fmt.Sprint(holds()) == "[false 0]" })
	equal(t, inspect(t, other, "pinned").State, StateProtected)
	equal(t, client.Stats().Computed, 0)
}

func TestNoReadAfterABarrierIsOlderThanIt(t *testing.T) {
	url := testbed.Serve(t, map[string]any{"stalenessBound": "500ms"}).URL
	writer := connect(t, Config{URL: url})
	var source, confirmed atomic.Int64
	ctx, stop := context.WithCancel(t.Context())
	var readers sync.WaitGroup
	defer readers.Wait()
	defer stop()
	var reads atomic.Int64
	for _, client := range []*Client{writer, connect(t, Config{URL: url}), connect(t, Config{URL: url, DisableMirror: true})} {
		for range 3 {
			readers.Go(func() {
				for ctx.Err() == nil {
					floor := confirmed.Load()
					version, err := GetOrCompute(ctx, client, "k", func(context.Context) (int64, error) { return source.Load(), nil }, Tags("t"))
					if ctx.Err() == nil && (err != nil || version < floor) {
						t.Errorf("read version %d and the error %v after the barrier for %d", version, err, floor)
						return
					}
					// A round trip, so that mirror hits do not starve the writer.
					if reads.Add(1)%8 == 0 {
						_, _, _ = client.Inspect(ctx, strconv.Itoa(int(version)))
					}
				}
			})
		}
	}
	for round := range 100 {
		version := source.Add(1)
		must(writer.Invalidate(ctx, []Selector{{Key: "k"}, {Tag: "t"}}[round%2], WaitForMirrors()))
		confirmed.Store(version)
	}
	equal(t, reads.Load() > 100, true)
}
