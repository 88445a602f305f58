package oncecache

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/oncecache/oncecache/clients/go/internal/testbed"
)

func TestManyCallersComputeEachKeyOnce(t *testing.T) {
	clients := []*Client{connect(t, Config{}), connect(t, Config{}), connect(t, Config{DisableMirror: true})}
	var computed atomic.Int32
	var calls []*pending
	for i := range 1500 {
		key := fmt.Sprint(i % 50)
		calls = append(calls, begin(t.Context(), clients[i%3], key, func(context.Context) (string, error) {
			computed.Add(1)
			return "value " + key, nil
		}))
	}
	for i, call := range calls {
		equal(t, must(call.wait()), fmt.Sprint("value ", i%50))
	}
	equal(t, computed.Load(), 50)
	var hits, misses uint64
	for _, client := range clients {
		hits, misses = hits+client.Stats().Hits, misses+client.Stats().Misses
	}
	equal(t, []uint64{hits, misses}, []uint64{1450, 50})
}

type codedError struct{ error }

func (codedError) Code() string { return "NO_INDEX" }

func TestAnErrorReachesEveryWaiter(t *testing.T) {
	a, b, g := connect(t, Config{}), connect(t, Config{}), newGate()
	// Too long to send, cut in the middle of a character, and not UTF-8.
	cause := codedError{errors.New("no index\xff" + strings.Repeat("é", 5000))}
	producer := begin(t.Context(), a, "k", g.before(func(context.Context) (string, error) { return "", cause }))
	<-g.entered
	local, remote := begin(t.Context(), a, "k", returns("local")), begin(t.Context(), b, "k", returns("remote"))
	awaitMembers(t, a, 1)
	awaitWaiters(t, a, "k", 1)
	close(g.opened)

	equal(t, errorOf(producer.wait()), error(cause))
	is(t, errorOf(local.wait()), cause)
	for _, waiter := range []*pending{local, remote} {
		is(t, errorOf(waiter.wait()), ErrProducerFailed)
		failure, _ := errors.AsType[*Error](waiter.err)
		equal(t, failure.ProducerCode, "NO_INDEX")
		equal(t, strings.Contains(failure.Message, "no indexé"), true)
	}
	equal(t, a.Stats().Reconnects, 0)
}

func TestAPanicReleasesTheLeaseAndGoesOnInItsCaller(t *testing.T) {
	a, b, g := connect(t, Config{}), connect(t, Config{}), newGate()
	recovered := make(chan any)
	go func() {
		defer func() { recovered <- recover() }()
		_, _ = GetOrCompute(t.Context(), a, "k", g.before(func(context.Context) (string, error) { panic("boom") }))
	}()
	<-g.entered
	local, remote := begin(t.Context(), a, "k", returns("local")), begin(t.Context(), b, "k", returns("remote"))
	awaitMembers(t, a, 1)
	awaitWaiters(t, a, "k", 1)
	close(g.opened)

	equal(t, <-recovered, "boom")
	equal(t, inspect(t, a, "k").Computing, false)
	is(t, errorOf(local.wait()), ErrProducerFailed)
	is(t, errorOf(remote.wait()), ErrProducerFailed)
	equal(t, must(GetOrCompute(t.Context(), b, "k", returns("next"))), "next")
}

func TestAComputationThatCannotEndWellReleasesTheLease(t *testing.T) {
	client := connect(t, Config{})
	for name, compute := range map[string]func(context.Context) (any, error){
		"Goexit":  func(context.Context) (any, error) { runtime.Goexit(); return nil, nil },
		"as JSON": returns[any](make(chan int)),
		"own key": func(ctx context.Context) (any, error) { return GetOrCompute(ctx, client, "k", returns[any](1)) },
	} {
		if _, err := GetOrCompute(t.Context(), client, "k", compute); err == nil || !strings.Contains(err.Error(), name) {
			t.Errorf("got %v, want an error that mentions %q", err, name)
		}
		equal(t, inspect(t, client, "k").Computing, false)
	}
}

func TestWorkOutlivesItsCallerAndKeepsItsValues(t *testing.T) {
	type traceKey struct{}
	client, g := connect(t, Config{}), newGate()
	ctx, cancel := context.WithCancel(context.WithValue(t.Context(), traceKey{}, "trace"))
	call := begin(ctx, client, "k", g.before(func(ctx context.Context) (string, error) {
		return ctx.Value(traceKey{}).(string), ctx.Err()
	}))
	<-g.entered
	cancel()
	is(t, errorOf(call.wait()), context.Canceled)
	close(g.opened)
	testbed.Eventually(t, "the result was protected", func() bool { return inspect(t, client, "k").State == StateProtected })
	equal(t, must(GetOrCompute(t.Context(), client, "k", returns("again"))), "trace")
	equal(t, inspect(t, client, "k").State, StateDelivered)
}

func TestAFunctionThatUsesItsCallersContextFailsNoWaiter(t *testing.T) {
	client, g := connect(t, Config{}), newGate()
	ctx, cancel := context.WithCancel(t.Context())
	begin(ctx, client, "k", func(context.Context) (string, error) { return g.before(nil)(ctx) })
	<-g.entered
	waiter := begin(t.Context(), client, "k", returns("taken over"))
	awaitMembers(t, client, 1)
	cancel()
	equal(t, must(waiter.wait()), "taken over")
}

func TestStaleWhileRevalidateRefreshesOnce(t *testing.T) {
	a, b, g := connect(t, Config{}), connect(t, Config{}), newGate()
	window := StaleWhileRevalidate(time.Hour)
	must(a.Set(t.Context(), "k", "old", TTL(time.Millisecond), window))
	testbed.Eventually(t, "the entry expired", func() bool { return read[string](t, a, "k") == "" })
	// A second computation would close the gate's channel again, and panic.
	slow := g.before(returns("new"))
	for _, client := range []*Client{a, b, a, b} {
		equal(t, must(GetOrCompute(t.Context(), client, "k", slow, TTL(time.Hour), window)), "old")
	}
	<-g.entered
	close(g.opened)
	testbed.Eventually(t, "the entry was refreshed", func() bool { return read[string](t, b, "k") == "new" })
	equal(t, a.Stats().Computed+b.Stats().Computed, 1)
	equal(t, a.Stats().StaleServed+b.Stats().StaleServed, 4)
}

func TestStaleIfErrorServesExpiredButNotInvalidatedValues(t *testing.T) {
	client, cause := connect(t, Config{}), errors.New("down")
	fails := func(context.Context) (string, error) { return "", cause }
	must(client.Set(t.Context(), "k", "old", TTL(time.Millisecond), StaleIfError(time.Hour)))
	testbed.Eventually(t, "the entry expired", func() bool { return read[string](t, client, "k") == "" })
	is(t, errorOf(GetOrCompute(t.Context(), client, "k", fails)), cause)
	equal(t, must(GetOrCompute(t.Context(), client, "k", fails, StaleIfError(time.Hour))), "old")
	must(client.Invalidate(t.Context(), Selector{Key: "k"}))
	is(t, errorOf(GetOrCompute(t.Context(), client, "k", fails, StaleIfError(time.Hour))), cause)
}
