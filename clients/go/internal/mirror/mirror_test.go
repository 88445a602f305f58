package mirror

import (
	"fmt"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	pb "github.com/oncecache/oncecache/clients/go/gen/oncecache/v1"
)

func trusted(maxBytes int64) *Mirror {
	m := New(maxBytes)
	m.Trust(time.Now().Add(time.Hour))
	return m
}

func entryAt(key string, revision uint64) *Entry {
	return &Entry{Labels: Labels{Key: key, Tags: []string{"tag"}, Subject: "subject"}, Revision: revision, AskedAt: time.Now()}
}

func invalidation(key string, revision uint64) *pb.WatchResponse {
	event := &pb.Invalidation{Selector: &pb.Invalidation_Key{Key: key}}
	return &pb.WatchResponse{Revision: revision, Event: &pb.WatchResponse_Invalidation{Invalidation: event}}
}

func expectServes(t *testing.T, m *Mirror, key string, want bool) {
	t.Helper()
	if got := m.Get(key, "", "") != nil; got != want {
		t.Fatalf("serves %q: got %v, want %v", key, got, want)
	}
}

func TestTrustAndTTLAreCheckedOnEveryHit(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m, brief := New(1<<20), entryAt("brief", 0)
		brief.ExpiresAt = time.Now().Add(time.Second)
		m.Admit(brief)
		m.Admit(entryAt("k", 0))
		expectServes(t, m, "k", false)
		m.Trust(time.Now().Add(5 * time.Second))
		expectServes(t, m, "brief", true)
		time.Sleep(time.Second)
		expectServes(t, m, "brief", false)
		time.Sleep(4*time.Second - 1)
		expectServes(t, m, "k", true)
		time.Sleep(1)
		expectServes(t, m, "k", false)
	})
}

func TestAnAnswerThatWasOvertakenIsNotAdmitted(t *testing.T) {
	crowd := func(count int) func(*Mirror) {
		return func(m *Mirror) {
			for i := range count {
				m.Apply(invalidation("other", uint64(8+i)))
			}
		}
	}
	for name, scenario := range map[string]struct {
		meanwhile func(*Mirror)
		admitted  bool
	}{
		"its invalidation":         {func(m *Mirror) { m.Apply(invalidation("k", 8)) }, false},
		"an earlier invalidation":  {func(m *Mirror) { m.Apply(invalidation("k", 7)) }, true},
		"256 other events":         {crowd(256), true},
		"257 other events":         {crowd(257), false},
		"an event of unknown kind": {func(m *Mirror) { m.Apply(&pb.WatchResponse{}) }, false},
		"an own write to its tag":  {func(m *Mirror) { m.EndWrite(Selector{Tag, "tag"}, time.Now(), 8) }, false},
		"an own write elsewhere":   {func(m *Mirror) { m.EndWrite(Selector{Tag, "other"}, time.Now(), 8) }, true},
		"a write with no answer":   {func(m *Mirror) { m.LoseWrite(Selector{Key, "other"}) }, false},
		"Close":                    {(*Mirror).Close, false},
	} {
		t.Run(name, func(t *testing.T) {
			m, entry := trusted(1<<20), entryAt("k", 7)
			scenario.meanwhile(m)
			m.Admit(entry)
			expectServes(t, m, "k", scenario.admitted)
		})
	}
}

func TestAWriteFromAnEarlierEpochDoesNotBlockAdmission(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m, sentAt := trusted(1<<20), time.Now()
		m.Apply(&pb.WatchResponse{Event: &pb.WatchResponse_Reset_{Reset_: &pb.Reset{}}})
		m.EndWrite(Selector{Key, "k"}, sentAt, 1000)
		time.Sleep(1)
		m.Admit(entryAt("k", 1))
		expectServes(t, m, "k", true)
	})
}

func TestTheBudgetEvictsTheLeastRecentlyUsed(t *testing.T) {
	m := trusted(3 * entryAt("a", 0).sizeBytes())
	for _, key := range []string{"a", "b", "c"} {
		m.Admit(entryAt(key, 0))
	}
	expectServes(t, m, "a", true)
	m.Admit(entryAt("d", 0))
	m.Admit(&Entry{Labels: Labels{Key: "huge"}, Value: make([]byte, 1<<20), AskedAt: time.Now()})
	for key, kept := range map[string]bool{"a": true, "b": false, "c": true, "d": true, "huge": false} {
		expectServes(t, m, key, kept)
	}
	m.BeginWrite(Selector{Subject, "subject"})
	if s := m.store; s.sizeBytes != 0 || len(s.entries)+len(s.groups)+s.sorted.Len()+s.recency.Len() != 0 {
		t.Fatalf("the empty store still holds %+v", s)
	}
}

func TestAReportIsBoundedInKeysAndBytes(t *testing.T) {
	for keyBytes, wantKeys := range map[int]int{8: 4096, 4096: 128} {
		m := trusted(1 << 30)
		for i := range 5000 {
			key := fmt.Sprintf("%08d", i) + strings.Repeat("k", keyBytes-8)
			m.Admit(entryAt(key, 0))
			expectServes(t, m, key, true)
			expectServes(t, m, key, true)
		}
		if report := m.TakeReport(); len(report.Keys) != wantKeys || report.Hits != 10_000 || len(m.ReportDue()) != 1 {
			t.Fatalf("got %d keys and %d hits, with %d signals", len(report.Keys), report.Hits, len(m.ReportDue()))
		}
		if m.TakeReport() != nil {
			t.Fatal("a report was given twice")
		}
	}
}
