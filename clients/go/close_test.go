package oncecache

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"strings"
	"testing"
	"time"

	pb "github.com/oncecache/oncecache/clients/go/gen/oncecache/v1"
	"github.com/oncecache/oncecache/clients/go/internal/testbed"
)

// overTheWindow cannot be uploaded while a link holds back the coordinator's credit.
var overTheWindow = strings.Repeat("x", 6_000_000)

// beginClose returns once Close has begun, with a channel for its result.
func beginClose(t *testing.T, client *Client) <-chan error {
	closed := make(chan error, 1)
	go func() { closed <- client.Close(t.Context()) }()
	<-client.open.Done()
	return closed
}

func TestCloseLetsAnUploadReachItsWaiters(t *testing.T) {
	ctx, link := t.Context(), testbed.LinkTo(t, sharedURL)
	client, other := connect(t, Config{URL: link.URL, Codec: Text}), connect(t, Config{Codec: Text})
	handle := must(Acquire[string](ctx, client, "k"))
	defer runtime.KeepAlive(handle)
	waiter := begin(ctx, other, "k", returns("computed again"))
	awaitWaiters(t, other, "k", 1)
	link.Hold()
	_, _ = handle.Publish(noWait, overTheWindow)
	closed := beginClose(t, client)
	link.Restore()
	is(t, <-closed, nil)
	equal(t, len(must(waiter.wait())), len(overTheWindow))
}

func TestCloseDoesNotOvertakeAReportThatNobodyWaitedFor(t *testing.T) {
	ctx, other := t.Context(), connect(t, Config{})
	for round := range 10 {
		client := connect(t, Config{})
		published, failed, unshared := fmt.Sprint("p", round), fmt.Sprint("f", round), fmt.Sprint("u", round)
		var handles []*Handle[string]
		for _, key := range []string{published, failed, unshared} {
			handles = append(handles, must(Acquire[string](ctx, client, key)))
		}
		_, _ = handles[0].Publish(noWait, "v")
		_ = handles[1].Fail(noWait, errors.New("broken"), ErrorTTL(time.Hour))
		_ = handles[2].Unshare(noWait, ErrorTTL(time.Hour))
		is(t, client.Close(ctx), nil)
		runtime.KeepAlive(handles)

		equal(t, read[string](t, other, published), "v")
		is(t, errorOf(Acquire[string](ctx, other, failed)), ErrProducerFailed)
		equal(t, must(Acquire[string](ctx, other, unshared)).Source(), SourceBypass)
	}
}

func TestCloseEndsTheWaitsBehindAHandle(t *testing.T) {
	for _, source := range []Source{SourceLease, SourceDegraded} {
		ctx, link, config := t.Context(), testbed.LinkTo(t, sharedURL), Config{}
		if source == SourceDegraded {
			link.Cut()
			config = Config{URL: link.URL, Timeout: 50 * time.Millisecond}
		}
		client := open(t, config)
		handle := must(Acquire[string](ctx, client, "k"))
		equal(t, handle.Source(), source)
		waiter := begin(ctx, client, "k", returns("v"))
		awaitMembers(t, client, 1)
		if source == SourceDegraded {
			// From here the flight takes no more callers.
			must(client.Set(ctx, "k", "v"))
		}
		is(t, client.Close(ctx), nil)
		is(t, errorOf(waiter.wait()), ErrClosed)
		runtime.KeepAlive(handle)
	}
}

func TestCloseFinishesALargeSetAndWithdrawsItsAcquiresMeanwhile(t *testing.T) {
	ctx, link := t.Context(), testbed.LinkTo(t, sharedURL)
	client, other := connect(t, Config{URL: link.URL, Codec: Text}), connect(t, Config{Codec: Text})
	defer runtime.KeepAlive(must(Acquire[string](ctx, other, "theirs")))
	waiter := begin(ctx, client, "theirs", returns("v"))
	awaitWaiters(t, other, "theirs", 1)
	must(GetOrCompute(ctx, client, "k", returns("old")))
	equal(t, client.Stats().MirrorEntries, 1)

	link.Hold()
	written := make(chan error, 1)
	go func() { written <- errorOf(client.Set(context.Background(), "k", overTheWindow)) }()
	testbed.Eventually(t, "the Set began", func() bool { return client.Stats().MirrorEntries == 0 })
	closed := beginClose(t, client)
	is(t, errorOf(waiter.wait()), ErrClosed)
	awaitWaiters(t, other, "theirs", 0)
	link.Restore()
	is(t, <-closed, nil)
	is(t, <-written, nil)
	equal(t, inspect(t, other, "k").SizeBytes, int64(len(overTheWindow)))
}

func TestCloseGivesBackALeaseThatCrossedItsCancellation(t *testing.T) {
	puppet := testbed.StartPuppet(t, true)
	client := connect(t, Config{URL: puppet.URL})
	call := begin(t.Context(), client, "k", returns("v"))
	acquire := puppet.NextOperation()
	closed := beginClose(t, client)
	is(t, errorOf(call.wait()), ErrClosed)
	equal(t, puppet.NextCancel(), acquire.Id)

	leased := &pb.AcquireResponse{Result: &pb.AcquireResponse_Lease{Lease: &pb.Lease{Token: "crossed"}}}
	puppet.Send(&pb.ExchangeResponse{Answers: []*pb.Answer{{Id: acquire.Id, Response: &pb.Answer_Acquire{Acquire: leased}}}})
	equal(t, puppet.NextOperation().GetFail().GetLease(), "crossed")
	is(t, <-closed, nil)
}

func TestALargeValueThatIsReturnedDuringCloseCountsAsDelivered(t *testing.T) {
	ctx, link, g := t.Context(), testbed.LinkTo(t, sharedURL), newGate()
	client, other := connect(t, Config{URL: link.URL, Codec: Text}), connect(t, Config{Codec: Text})
	call := begin(ctx, client, "k", g.before(returns(overTheWindow)))
	<-g.entered
	link.Hold()
	close(g.opened)
	testbed.Eventually(t, "the publish began", func() bool {
		client.flights.mu.Lock()
		defer client.flights.mu.Unlock()
		return len(client.flights.byLease) == 0
	})
	closed := beginClose(t, client)
	link.Restore()
	is(t, <-closed, nil)
	equal(t, len(must(call.wait())), len(overTheWindow))
	equal(t, inspect(t, other, "k").State, StateDelivered)
}
