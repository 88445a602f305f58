package oncecache

import (
	"context"
	"errors"
	"testing"
	"time"

	"github.com/oncecache/oncecache/clients/go/internal/testbed"
)

func TestASilentCoordinatorDelaysACallByAboutTheTimeout(t *testing.T) {
	link, events := testbed.LinkTo(t, sharedURL), make(chan Event, 100)
	client := connect(t, Config{URL: link.URL, Timeout: defaultTimeout, OnEvent: func(event Event) { events <- event }})
	equal(t, <-events, Event{Type: EventConnected, URL: link.URL})
	link.Hold()
	startedAt := time.Now()
	equal(t, must(GetOrCompute(t.Context(), client, "k", returns("local"))), "local")
	if waited := time.Since(startedAt); waited < defaultTimeout/2 || waited > 4*defaultTimeout {
		t.Fatalf("the call took %s", waited)
	}
	seen := map[EventType]Event{}
	for len(seen) < 2 {
		event := <-events
		is(t, event.Err, ErrUnavailable)
		seen[event.Type] = event
	}
	equal(t, []string{seen[EventDisconnected].URL, seen[EventDegraded].Key}, []string{link.URL, "k"})

	// Once degraded, nothing waits: these would take a minute and a half otherwise.
	ctx, cancel := context.WithTimeout(t.Context(), 10*time.Second)
	defer cancel()
	for range 100 {
		equal(t, must(client.Set(ctx, "k", "v")), false)
	}
	is(t, errorOf(client.Set(ctx, "k", "v", IfAbsent())), ErrUnavailable)
	is(t, errorOf(client.Set(ctx, "k", "v", WaitForMirrors())), ErrUnavailable)
}

func TestAWaiterOutlastsTheTimeoutWhileTheCoordinatorAnswers(t *testing.T) {
	holder, client := connect(t, Config{}), connect(t, Config{Timeout: time.Second})
	handle := must(Acquire[string](t.Context(), holder, "k"))
	waiter := begin(t.Context(), client, "k", returns("degraded"))
	time.Sleep(1500 * time.Millisecond)
	must(handle.Publish(t.Context(), "v"))
	equal(t, must(waiter.wait()), "v")
}

func TestAWaiterFailsOverToTheNextAddress(t *testing.T) {
	first, second, holder := testbed.LinkTo(t, sharedURL), testbed.LinkTo(t, sharedURL), connect(t, Config{})
	client := connect(t, Config{URL: first.URL + ", " + second.URL})
	handle := must(Acquire[string](t.Context(), holder, "k"))
	waiter := begin(t.Context(), client, "k", returns("degraded"))
	awaitWaiters(t, holder, "k", 1)
	first.Cut()
	testbed.Eventually(t, "the client failed over", func() bool { return client.Stats().Reconnects == 1 })
	must(handle.Publish(t.Context(), "v"))
	equal(t, must(waiter.wait()), "v")
	equal(t, []uint64{client.Stats().Degraded, client.Stats().Resets}, []uint64{0, 0})
}

func TestAnAddressThatNeverAnswersIsPassedOver(t *testing.T) {
	silent := testbed.LinkTo(t, sharedURL)
	silent.Hold()
	connect(t, Config{URL: silent.URL + "," + sharedURL, Timeout: 200 * time.Millisecond})
}

func TestAWriteWhoseAnswerIsLostFailsAndIsNotRepeated(t *testing.T) {
	link, other := testbed.LinkTo(t, sharedURL), connect(t, Config{DisableMirror: true})
	client := connect(t, Config{URL: link.URL + "," + sharedURL})
	must(GetOrCompute(t.Context(), client, "k", returns("old")))
	link.Hold()
	failed := make(chan error)
	go func() { failed <- errorOf(client.Invalidate(t.Context(), Selector{Key: "k"})) }()
	testbed.Eventually(t, "the invalidation arrived", func() bool { return read[string](t, other, "k") == "" })
	equal(t, client.Stats().MirrorEntries, 0)
	must(other.Set(t.Context(), "k", "new"))
	link.Cut()
	is(t, <-failed, ErrUnavailable)
	equal(t, read[string](t, client, "k"), "new")
}

func TestNobodyJoinsALocalComputationAfterReconnecting(t *testing.T) {
	link, g := testbed.LinkTo(t, sharedURL), newGate()
	link.Cut()
	client := open(t, Config{URL: link.URL, Timeout: defaultTimeout})
	local := begin(t.Context(), client, "k", g.before(returns("local")))
	<-g.entered
	link.Restore()
	testbed.Eventually(t, "the client connected", func() bool { return client.count.connects.Load() > 0 })
	equal(t, must(begin(t.Context(), client, "k", returns("shared")).wait()), "shared")
	close(g.opened)
	equal(t, must(local.wait()), "local")
	equal(t, read[string](t, client, "k"), "shared")
}

func TestAForcedComputationWithoutACoordinatorDropsTheMirrorsCopy(t *testing.T) {
	link := testbed.LinkTo(t, sharedURL)
	client := connect(t, Config{URL: link.URL, Timeout: defaultTimeout})
	testbed.Eventually(t, "the entry was mirrored", func() bool {
		must(GetOrCompute(t.Context(), client, "k", returns("old")))
		return client.Stats().MirrorHits > 0
	})
	link.Cut()
	equal(t, must(GetOrCompute(t.Context(), client, "k", returns("new"), Force())), "new")
	equal(t, read[string](t, client, "k"), "")
}

func TestOnlyAClientThatAskedForItServesStaleOffline(t *testing.T) {
	coordinator := testbed.Serve(t, map[string]any{"stalenessBound": "300ms"})
	strict := connect(t, Config{URL: coordinator.URL, Timeout: defaultTimeout})
	lenient := connect(t, Config{URL: coordinator.URL, Timeout: defaultTimeout, ServeStaleOffline: true})
	for _, client := range []*Client{strict, lenient} {
		testbed.Eventually(t, "the entry was mirrored", func() bool {
			must(GetOrCompute(t.Context(), client, "k", returns("old")))
			return client.Stats().MirrorEntries == 1
		})
	}
	coordinator.Stop()
	time.Sleep(300 * time.Millisecond)
	equal(t, must(GetOrCompute(t.Context(), strict, "k", returns("local"))), "local")
	equal(t, must(GetOrCompute(t.Context(), lenient, "k", returns("local"))), "old")
	equal(t, []string{read[string](t, strict, "k"), read[string](t, lenient, "k")}, []string{"", "old"})
	equal(t, lenient.Stats().StaleServed, 2)
}

func TestARateLimitFailsOnlyWhatMustArrive(t *testing.T) {
	url := testbed.Serve(t, map[string]any{"namespaces": map[string]any{"slow": map[string]any{"opsPerMinute": 1}}}).URL
	client := connect(t, Config{URL: url, Namespace: "slow"})
	must(client.Set(t.Context(), "first", "v"))
	equal(t, must(GetOrCompute(t.Context(), client, "k", returns("local"))), "local")
	equal(t, client.Stats().Degraded, 1)
	err := errorOf(client.Set(t.Context(), "k", "v", WaitForMirrors()))
	is(t, err, ErrRateLimited)
	refusal, _ := errors.AsType[*Error](err)
	equal(t, refusal.RetryAfter > 0, true)
}
