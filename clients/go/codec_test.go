package oncecache

import (
	"bytes"
	"context"
	"fmt"
	"math/big"
	"math/rand/v2"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/oncecache/oncecache/clients/go/internal/testbed"
)

// checkIsolation changes each value that passes through the client, and expects every read to be unaffected.
func checkIsolation[T any](t *testing.T, codec Codec, fresh func() T, change func(T)) {
	a, b := connect(t, Config{Codec: codec}), connect(t, Config{Codec: codec})
	computed := fresh()
	change(must(GetOrCompute(t.Context(), a, "k", returns(computed))))
	change(computed)
	for _, client := range []*Client{a, a, a, b, b, b, b} {
		value := read[T](t, client, "k")
		equal(t, value, fresh())
		change(value)
	}
	equal(t, a.Stats().MirrorHits+b.Stats().MirrorHits, 6)
}

func TestOneCallerCannotChangeWhatAnotherReads(t *testing.T) {
	t.Run("bytes", func(t *testing.T) {
		checkIsolation(t, Bytes, func() []byte { return []byte{1, 2} }, func(value []byte) { value[0]++ })
	})
	t.Run("untyped JSON", func(t *testing.T) {
		fresh := func() map[string]any { return map[string]any{"list": []any{1.0}} }
		checkIsolation(t, JSON, fresh, func(value map[string]any) { value["list"].([]any)[0] = "changed" })
	})
	t.Run("a type that decodes itself", func(t *testing.T) {
		checkIsolation(t, JSON, func() *big.Int { return big.NewInt(7) }, func(value *big.Int) { value.SetInt64(8) })
	})
}

func TestOneEntryCanBeReadAsSeveralTypes(t *testing.T) {
	client := connect(t, Config{})
	must(client.Set(t.Context(), "k", map[string]int{"N": 1}))
	for range 3 {
		equal(t, read[struct{ N int }](t, client, "k").N, 1)
		equal(t, read[map[string]float64](t, client, "k"), map[string]float64{"N": 1})
		_, found, err := Get[string](t.Context(), client, "k")
		is(t, err, ErrInvalidArgument)
		equal(t, found, false)
	}
}

func TestAStoredValueOfAnotherTypeIsComputedOncePerProcess(t *testing.T) {
	writer := connect(t, Config{})
	must(writer.Set(t.Context(), "k", 7))
	for _, mirrored := range []bool{false, true} {
		client, g := connect(t, Config{DisableMirror: !mirrored}), newGate()
		equal(t, read[int](t, client, "k"), 7)
		first := begin(t.Context(), client, "k", g.before(returns("once")))
		<-g.entered
		second := begin(t.Context(), client, "k", returns("twice"))
		testbed.Eventually(t, "the second caller read the value", func() bool { return client.Stats().Hits == 3 })
		awaitMembers(t, client, 1)
		close(g.opened)
		equal(t, []string{must(first.wait()), must(second.wait())}, []string{"once", "once"})
		equal(t, client.Stats().Degraded, 2)
	}
	equal(t, read[int](t, writer, "k"), 7)
	must(GetOrCompute(t.Context(), writer, "k", returns("replaced"), Force()))
	equal(t, read[string](t, writer, "k"), "replaced")
}

func TestEmptyValuesAreHits(t *testing.T) {
	for codec, value := range map[Codec]any{JSON: nil, Text: "", Bytes: []byte(nil)} {
		client := connect(t, Config{Codec: codec})
		must(client.Set(t.Context(), "k", value))
		_, found, err := Get[[]byte](t.Context(), connect(t, Config{Codec: Bytes}), "k")
		is(t, err, nil)
		equal(t, found, true)
	}
}

func randomBytes(seed, size int) []byte {
	value := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{byte(seed)}).Read(value)
	return value
}

func TestLargeValues(t *testing.T) {
	const limitBytes = 6 << 20
	url := testbed.Serve(t, map[string]any{"limits": map[string]any{"maxValueBytes": "6MiB"}}).URL
	a, b := connect(t, Config{URL: url, Codec: Bytes}), connect(t, Config{URL: url, Codec: Bytes, DisableMirror: true})

	t.Run("travel together, beyond the chunk window and the limit on announced bytes", func(t *testing.T) {
		var transfers sync.WaitGroup
		for seed, size := range []int{64 << 10, 64<<10 + 1, 256<<10 + 1, 5 << 20, limitBytes} {
			transfers.Go(func() {
				key, value := fmt.Sprint(size), randomBytes(seed, size)
				must(GetOrCompute(t.Context(), a, key, returns(value)))
				if !bytes.Equal(must(GetOrCompute(t.Context(), b, key, returns([]byte{}))), value) {
					t.Errorf("the value of %d bytes came back changed", size)
				}
			})
		}
		transfers.Wait()
		equal(t, a.Stats().MirrorEntries, 5)
	})

	t.Run("can be given up at any point without harm to the stream", func(t *testing.T) {
		value := randomBytes(9, 5<<20)
		must(b.Set(t.Context(), "kept", value))
		for delay := 50 * time.Microsecond; delay < 100*time.Millisecond; delay *= 3 {
			upload, cancel := context.WithTimeout(t.Context(), delay)
			_, _ = b.Set(upload, "abandoned", value)
			cancel()
			download, cancel := context.WithTimeout(t.Context(), delay)
			_, _, _ = Get[[]byte](download, b, "kept")
			cancel()
		}
		equal(t, must(b.Set(t.Context(), "abandoned", value)), true)
		equal(t, bytes.Equal(read[[]byte](t, b, "kept"), value), true)
		equal(t, b.Stats().Reconnects, 0)
	})

	t.Run("over the limit are refused by Set, but returned to every caller of a computation", func(t *testing.T) {
		c, d := connect(t, Config{URL: url, Codec: Text}), connect(t, Config{URL: url, Codec: Text})
		huge, g := strings.Repeat("x", limitBytes+1), newGate()
		is(t, errorOf(c.Set(t.Context(), "k", huge)), ErrLimitExceeded)
		producer := begin(t.Context(), c, "k", g.before(returns(huge)))
		<-g.entered
		local, remote := begin(t.Context(), c, "k", returns("local")), begin(t.Context(), d, "k", returns("remote"))
		awaitMembers(t, c, 1)
		awaitWaiters(t, c, "k", 1)
		close(g.opened)
		equal(t, []int{len(must(producer.wait())), len(must(local.wait()))}, []int{len(huge), len(huge)})
		equal(t, must(remote.wait()), "remote")
	})
}
