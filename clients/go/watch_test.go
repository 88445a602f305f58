package oncecache

import (
	"context"
	"iter"
	"testing"
)

func TestWatchYieldsEachKindOfEvent(t *testing.T) {
	client := connect(t, Config{DisableMirror: true})
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	pull, stop := iter.Pull2(client.Watch(ctx, ""))
	defer stop()
	next := func() WatchEvent {
		event, err, _ := pull()
		is(t, err, nil)
		equal(t, event.Cursor != "", true)
		event.Cursor = ""
		return event
	}
	equal(t, next(), WatchEvent{Type: WatchProgress})
	must(client.Set(ctx, "k", 1))
	equal(t, next(), WatchEvent{Type: WatchInvalidation, Selector: Selector{Key: "k"}, Overwritten: true})
	for _, selector := range []Selector{{Key: "k"}, {Prefix: "p"}, {Tag: "t"}, {Subject: "s"}, {All: true}} {
		must(client.Invalidate(ctx, selector))
		equal(t, next(), WatchEvent{Type: WatchInvalidation, Selector: selector})
	}
	must(client.SetFingerprint(ctx, "s", "v1"))
	equal(t, next(), WatchEvent{Type: WatchFingerprint, Subject: "s", Fingerprint: "v1"})

	cancel()
	_, err, _ := pull()
	is(t, err, context.Canceled)
	_, _, more := pull()
	equal(t, more, false)
}

func TestWatchResetsOnAnotherNamespacesCursor(t *testing.T) {
	cursor := must(connect(t, Config{Namespace: "elsewhere"}).Invalidate(t.Context(), Selector{All: true})).Cursor
	for event, err := range connect(t, Config{}).Watch(t.Context(), cursor) {
		is(t, err, nil)
		equal(t, event.Type, WatchReset)
		return
	}
	t.Fatal("the watch ended without an event")
}
