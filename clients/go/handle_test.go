package oncecache

import (
	"context"
	"errors"
	"runtime"
	"slices"
	"testing"
	"time"

	"github.com/oncecache/oncecache/clients/go/internal/testbed"
)

func TestTheLongFormFollowsAnEntryThroughItsStates(t *testing.T) {
	ctx, client := t.Context(), connect(t, Config{})
	must(client.SetFingerprint(ctx, "index", "v1"))
	first := must(Acquire[[]int](ctx, client, "k", Tags("given"), Subject("index"), TTL(time.Hour)))
	equal(t, []any{first.Hit(), first.Source(), first.Fingerprint()}, []any{false, SourceLease, "v1"})
	is(t, errorOf(first.Value()), ErrInvalidArgument)
	equal(t, must(first.Publish(ctx, []int{1}, Tags("found"))), true)
	is(t, errorOf(first.Publish(ctx, []int{2})), ErrInvalidArgument)
	equal(t, []any{must(first.Value()), first.State()}, []any{[]int{1}, StatePending})
	is(t, first.Release(ctx, OutcomeFailed), nil)
	is(t, first.Release(ctx, OutcomeDelivered), nil)

	info := inspect(t, client, "k")
	equal(t, []any{info.State, slices.Sorted(slices.Values(info.Tags)), info.Pins}, []any{StateProtected, []string{"found", "given"}, 0})
	equal(t, info.TTL > 59*time.Minute && info.Protection > time.Hour, true)
	equal(t, client.Stats().MirrorEntries, 0)

	retry := must(Acquire[[]int](ctx, client, "k"))
	equal(t, []any{retry.Hit(), retry.Source(), retry.State()}, []any{true, SourceCoordinator, StateProtected})
	is(t, retry.Release(ctx, OutcomeDelivered), nil)
	mirrored := must(Acquire[[]int](ctx, client, "k"))
	equal(t, []any{mirrored.Source(), must(mirrored.Value())}, []any{SourceMirror, []int{1}})
}

func TestTheMirrorKnowsTagsGivenAtPublish(t *testing.T) {
	ctx, client := t.Context(), connect(t, Config{})
	handle := must(Acquire[string](ctx, client, "k"))
	must(handle.Publish(ctx, "v", Tags("found")))
	is(t, handle.Release(ctx, OutcomeDelivered), nil)
	equal(t, client.Stats().MirrorEntries, 1)
	must(client.Invalidate(ctx, Selector{Tag: "found"}))
	equal(t, read[string](t, client, "k"), "")
}

func TestReportsAreSentAfterTheirContextHasEnded(t *testing.T) {
	client := connect(t, Config{})
	ctx, cancel := context.WithCancel(t.Context())
	handle := must(Acquire[string](ctx, client, "k"))
	cancel()
	_, _ = handle.Publish(ctx, "v")
	_ = handle.Release(ctx, OutcomeFailed)
	testbed.Eventually(t, "the entry was protected", func() bool { return inspect(t, client, "k").State == StateProtected })
}

func TestOneDeliveryAmongCallersThatShareAPinIsEnough(t *testing.T) {
	ctx, client := t.Context(), connect(t, Config{})
	producer, joined := must(Acquire[string](ctx, client, "k")), make(chan *Handle[string])
	go func() { joined <- must(Acquire[string](ctx, client, "k")) }()
	awaitMembers(t, client, 1)
	must(producer.Publish(ctx, "v"))
	waiter := <-joined
	equal(t, waiter.Source(), SourceJoined)
	is(t, producer.Release(ctx, OutcomeFailed), nil)
	equal(t, inspect(t, client, "k").Pins, 1)
	is(t, waiter.Release(ctx, OutcomeDelivered), nil)
	info := inspect(t, client, "k")
	equal(t, []any{info.State, info.Pins}, []any{StateDelivered, 0})
}

func TestFailCanCacheItsErrorWithData(t *testing.T) {
	ctx, client := t.Context(), connect(t, Config{})
	handle := must(Acquire[string](ctx, client, "k"))
	is(t, handle.Fail(ctx, errors.New("bad query"), FailureData(make([]byte, 65537))), ErrInvalidArgument)
	is(t, handle.Fail(ctx, errors.New("bad query"), ErrorTTL(time.Hour), FailureData([]byte{4, 0, 0})), nil)
	err := errorOf(GetOrCompute(ctx, client, "k", returns("v")))
	is(t, err, ErrProducerFailed)
	failure, _ := errors.AsType[*Error](err)
	equal(t, failure.Data, []byte{4, 0, 0})
}

func TestUnshareSendsEveryWaiterOffByItself(t *testing.T) {
	ctx, a, b := t.Context(), connect(t, Config{}), connect(t, Config{})
	handle := must(Acquire[string](ctx, a, "k"))
	local, remote := begin(ctx, a, "k", returns("local")), begin(ctx, b, "k", returns("remote"))
	awaitMembers(t, a, 1)
	awaitWaiters(t, a, "k", 1)
	is(t, handle.Unshare(ctx), nil)
	equal(t, []string{must(local.wait()), must(remote.wait())}, []string{"local", "remote"})
	equal(t, a.Stats().Bypassed+b.Stats().Bypassed, 2)
	equal(t, read[string](t, a, "k"), "")
}

func TestAForgottenHandlePassesItsLeaseOn(t *testing.T) {
	a, b := connect(t, Config{}), connect(t, Config{})
	forgotten := must(Acquire[string](t.Context(), a, "k"))
	waiter := begin(t.Context(), b, "k", returns("taken over"))
	awaitWaiters(t, a, "k", 1)
	runtime.KeepAlive(forgotten)
	testbed.Eventually(t, "the waiter took over", func() bool {
		runtime.GC()
		return b.Stats().Computed == 1
	})
	equal(t, must(waiter.wait()), "taken over")
}
