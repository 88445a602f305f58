package oncecache

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"math"
	"runtime"
	"strings"
	"sync"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/oncecache/oncecache/clients/go/internal/testbed"
)

func TestCloseEndsEveryCallAndLeavesNoGoroutine(t *testing.T) {
	ctx, other := t.Context(), connect(t, Config{})
	defer runtime.KeepAlive(must(Acquire[string](ctx, other, "theirs")))
	before := goleak.IgnoreCurrent()

	client, g := connect(t, Config{OnEvent: func(Event) {}}), newGate()
	producer := begin(ctx, client, "ours", g.before(returns("v")))
	<-g.entered
	handle := must(Acquire[string](ctx, client, "handle"))
	waiters := []*pending{begin(ctx, client, "ours", returns("v")), begin(ctx, client, "theirs", returns("v"))}
	awaitMembers(t, client, 2)
	watched := make(chan error)
	go func() {
		for _, err := range client.Watch(ctx, "") {
			watched <- err
		}
	}()
	is(t, <-watched, nil)

	is(t, client.Close(ctx), nil)
	is(t, errorOf(producer.wait()), context.Canceled)
	for _, waiter := range waiters {
		is(t, errorOf(waiter.wait()), ErrClosed)
	}
	is(t, <-watched, ErrClosed)
	goleak.VerifyNone(t, before)

	equal(t, inspect(t, other, "ours").Computing || inspect(t, other, "handle").Computing, false)
	is(t, errorOf(handle.Publish(ctx, "v")), ErrClosed)
	is(t, errorOf(GetOrCompute(ctx, client, "k", returns("v"))), ErrClosed)
	is(t, errorOf(client.Set(ctx, "k", "v")), ErrClosed)
	is(t, errorOf(client.Invalidate(ctx, Selector{All: true})), ErrClosed)
}

func TestCloseLeavesNoGoroutineWithoutACoordinator(t *testing.T) {
	link := testbed.LinkTo(t, sharedURL)
	link.Hold()
	before := goleak.IgnoreCurrent()
	client := open(t, Config{URL: link.URL})
	call := begin(t.Context(), client, "k", returns("v"))
	awaitMembers(t, client, 1)
	is(t, client.Close(t.Context()), nil)
	is(t, errorOf(call.wait()), ErrClosed)
	goleak.VerifyNone(t, before)
}

func TestCloseInTheMiddleOfEverythingLeavesNoGoroutineLeaseOrPin(t *testing.T) {
	ctx, other := t.Context(), connect(t, Config{})
	// A client is connected before it has started all its goroutines. Once it has had an answer, they can be counted.
	inspect(t, other, "0")
	values := []string{"small", strings.Repeat("x", 70_000)}
	patience := []time.Duration{time.Millisecond, 3 * time.Millisecond, 10 * time.Millisecond, time.Minute}
	for round := range 6 {
		link := testbed.LinkTo(t, sharedURL)
		before := goleak.IgnoreCurrent()
		client := connect(t, Config{URL: link.URL, Codec: Text, DisableMirror: round%3 == 0, OnEvent: func(Event) {}})
		var callers sync.WaitGroup
		for caller := range 8 {
			callers.Go(func() {
				var err error
				for i := caller; !errors.Is(err, ErrClosed); i++ {
					brief, cancel := context.WithTimeout(ctx, patience[caller%len(patience)])
					if key := fmt.Sprint(i % 3); i%5 == 0 {
						_, err = client.Invalidate(brief, Selector{Key: key})
					} else {
						_, err = GetOrCompute(brief, client, key, returns(values[i%2]))
					}
					cancel()
				}
			})
		}
		testbed.Eventually(t, "the callers got going", func() bool { return client.Stats().Computed > uint64(round) })
		if round%2 == 1 {
			link.Cut()
			link.Restore()
		}
		is(t, client.Close(ctx), nil)
		callers.Wait()
		goleak.VerifyNone(t, before)
		for _, key := range []string{"0", "1", "2"} {
			testbed.Eventually(t, "the lease and the pins were gone", func() bool {
				info := inspect(t, other, key)
				return !info.Computing && info.Pins == 0
			})
		}
	}
}

func TestCloseGivesUpOnAFunctionThatIgnoresItsContext(t *testing.T) {
	client, g := connect(t, Config{}), newGate()
	call := begin(t.Context(), client, "k", func(context.Context) (string, error) { return g.before(returns("v"))(t.Context()) })
	<-g.entered
	ctx, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
	defer cancel()
	is(t, client.Close(ctx), context.DeadlineExceeded)
	equal(t, client.Stats().Connected, false)
	close(g.opened)
	equal(t, must(call.wait()), "v")
}

func TestBadArgumentsAreRefusedWithoutHarmToTheStream(t *testing.T) {
	ctx, client, text := t.Context(), connect(t, Config{}), connect(t, Config{Codec: Text})
	compute := func(key string, given ...Option) error {
		return errorOf(GetOrCompute(ctx, client, key, returns(1), given...))
	}
	for mention, err := range map[string]error{
		"key is required":         compute(""),
		"key is not valid UTF-8":  compute("\xff"),
		"tag is not valid UTF-8":  compute("k", Tags("\xff")),
		"a tag must not be empty": compute("k", Tags("")),
		"TTL must not be":         compute("k", TTL(-time.Second)),
		"TTLJitter must be":       compute("k", TTLJitter(math.NaN())),
		"needs a Subject":         compute("k", Fingerprint("f")),
		"IfAbsent does not apply": compute("k", IfAbsent()),
		"compute is required":     errorOf(GetOrCompute[int](ctx, client, "k", nil)),
		"carries string, not int": errorOf(GetOrCompute(ctx, text, "k", returns(1))),
		"string, not []uint8":     errorOf(text.Set(ctx, "k", []byte("v"))),
		"use the Bytes codec":     errorOf(text.Set(ctx, "k", "\xff")),
		"NaN":                     errorOf(client.Set(ctx, "k", math.NaN())),
		"selector is empty":       errorOf(client.Invalidate(ctx, Selector{})),
		"only one of":             errorOf(client.Invalidate(ctx, Selector{Key: "k", All: true})),
		"prefix is not valid":     errorOf(client.Invalidate(ctx, Selector{Prefix: "\xff"})),
		"fingerprint is required": errorOf(client.SetFingerprint(ctx, "s", "")),
	} {
		is(t, err, ErrInvalidArgument)
		if !strings.Contains(err.Error(), mention) {
			t.Errorf("%q does not mention %q", err, mention)
		}
	}
	is(t, compute(strings.Repeat("k", 5<<20)), ErrLimitExceeded)
	is(t, compute("k", Tags(strings.Split(strings.Repeat("t", 65), "")...)), ErrLimitExceeded)
	is(t, compute("k", Option{}), nil)
	equal(t, []uint64{client.Stats().Computed, client.Stats().Reconnects}, []uint64{1, 0})
}

func TestABadConfigIsRefusedWithoutShowingSecrets(t *testing.T) {
	for _, config := range []Config{
		{URL: "127.0.0.1:7777"}, {URL: "redis://secret"}, {URL: "http://user:secret@127.0.0.1"}, {URL: sharedURL + "/secret"},
		{URL: "http://127.0.0.1:77777"}, {URL: "http://127.0.0.1:0"},
		{URL: sharedURL + ","}, {URL: sharedURL, TLS: &tls.Config{}}, {URL: sharedURL, Token: "secret\x00"},
		{URL: sharedURL, Codec: 3}, {URL: sharedURL, MirrorMaxBytes: -1}, {URL: sharedURL, Timeout: -1},
	} {
		_, err := Connect(config)
		is(t, err, ErrInvalidArgument)
		equal(t, strings.Contains(err.Error(), "secret"), false)
	}
}

func TestTheEnvironmentGivesDefaults(t *testing.T) {
	t.Setenv("ONCECACHE_URL", sharedURL)
	t.Setenv("ONCECACHE_NAMESPACE", "from-the-environment")
	client := must(Connect(Config{Timeout: 20 * time.Second}))
	defer client.Close(t.Context())
	must(client.Set(t.Context(), "k", "v"))
	equal(t, read[string](t, connect(t, Config{Namespace: "from-the-environment"}), "k"), "v")
}

func TestConditionalWritesAndFingerprints(t *testing.T) {
	ctx, client := t.Context(), connect(t, Config{})
	equal(t, must(client.Set(ctx, "k", "first", IfAbsent(), Subject("s"))), true)
	equal(t, must(client.Set(ctx, "k", "second", IfAbsent())), false)
	equal(t, read[string](t, client, "k"), "first")
	equal(t, must(client.SetFingerprint(ctx, "s", "v1")), FingerprintResult{Changed: true, Removed: 1})
	equal(t, must(client.SetFingerprint(ctx, "s", "v1")), FingerprintResult{})
	equal(t, must(client.Set(ctx, "k", "stale", Subject("s"), Fingerprint("v0"))), false)
	equal(t, must(client.ClearFingerprint(ctx, "s")).Changed, true)
	equal(t, must(client.GetFingerprint(ctx, "s")), "")
}

func TestJitterSpreadsTTLsWithoutRemovingThem(t *testing.T) {
	seen := map[time.Duration]bool{}
	for range 100 {
		ttl := (&options{ttl: time.Hour, ttlJitter: 0.5}).jitteredTTL()
		equal(t, ttl >= 30*time.Minute && ttl <= time.Hour, true)
		seen[ttl] = true
		equal(t, (&options{ttl: time.Nanosecond, ttlJitter: 1}).jitteredTTL(), time.Millisecond)
	}
	equal(t, len(seen) > 50, true)
}

func TestMirrorHitsKeepAKeyAtTheCoordinator(t *testing.T) {
	url := testbed.Serve(t, map[string]any{"cacheSize": "300B", "stalenessBound": "10m"}).URL
	ctx, value := t.Context(), strings.Repeat("x", 100)
	client, other := connect(t, Config{URL: url, Codec: Text}), connect(t, Config{URL: url, Codec: Text})
	for i := range 3 {
		must(GetOrCompute(ctx, client, fmt.Sprint(i), returns(value)))
	}
	read[string](t, client, "0")
	equal(t, client.Stats().MirrorHits, 1)
	is(t, client.Close(ctx), nil)
	must(other.Set(ctx, "3", value))
	equal(t, []State{inspect(t, other, "0").State, inspect(t, other, "1").State}, []State{StateDelivered, ""})
}
