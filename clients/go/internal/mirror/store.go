package mirror

import (
	"container/list"
	"maps"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/google/btree"
)

// What an entry and each of its labels cost in maps and lists, so that tiny values cannot outgrow the budget.
const (
	entryOverheadBytes = 320
	labelOverheadBytes = 64
)

// Entry is a value as the coordinator answered it. Its exported fields never change, except for Decoded.
type Entry struct {
	Labels
	Value       []byte
	Fingerprint string
	Revision    uint64
	ComputeMs   uint32
	// AskedAt is a moment before the coordinator read the value.
	AskedAt time.Time
	// ExpiresAt is zero for a value that never expires.
	ExpiresAt time.Time
	// Decoded is where a codec may keep the decoded value between reads.
	Decoded atomic.Pointer[any]

	position      *list.Element
	reportedRound uint64
}

func (e *Entry) sizeBytes() int64 {
	size := entryOverheadBytes + len(e.Key) + len(e.Value) + len(e.Fingerprint)
	for _, group := range e.groups() {
		size += labelOverheadBytes + len(group.Value)
	}
	return int64(size)
}

// groups lists the tag and subject selectors that match the entry.
func (e *Entry) groups() []Selector {
	var groups []Selector
	for _, tag := range e.Tags {
		groups = append(groups, Selector{Tag, tag})
	}
	if e.Subject != "" {
		groups = append(groups, Selector{Subject, e.Subject})
	}
	return groups
}

// store holds entries within a byte budget, and finds those a selector matches in time proportional to their number.
type store struct {
	maxBytes  int64
	sizeBytes int64
	entries   map[string]*Entry
	recency   *list.List
	sorted    *btree.BTreeG[string]
	groups    map[Selector]map[*Entry]struct{}
}

func newStore(maxBytes int64) store {
	return store{
		maxBytes: maxBytes,
		entries:  map[string]*Entry{},
		recency:  list.New(),
		sorted:   btree.NewOrderedG[string](32),
		groups:   map[Selector]map[*Entry]struct{}{},
	}
}

func (s *store) put(entry *Entry) {
	if older := s.entries[entry.Key]; older != nil {
		s.remove(older)
	}
	sizeBytes := entry.sizeBytes()
	if sizeBytes > s.maxBytes {
		return
	}
	for s.sizeBytes+sizeBytes > s.maxBytes {
		s.remove(s.recency.Back().Value.(*Entry))
	}
	s.sizeBytes += sizeBytes
	s.entries[entry.Key] = entry
	s.sorted.ReplaceOrInsert(entry.Key)
	entry.position = s.recency.PushFront(entry)
	for _, group := range entry.groups() {
		if s.groups[group] == nil {
			s.groups[group] = map[*Entry]struct{}{}
		}
		s.groups[group][entry] = struct{}{}
	}
}

func (s *store) remove(entry *Entry) {
	s.sizeBytes -= entry.sizeBytes()
	delete(s.entries, entry.Key)
	s.sorted.Delete(entry.Key)
	s.recency.Remove(entry.position)
	for _, group := range entry.groups() {
		delete(s.groups[group], entry)
		if len(s.groups[group]) == 0 {
			delete(s.groups, group)
		}
	}
}

func (s *store) clear() {
	*s = newStore(s.maxBytes)
}

func (s *store) matching(selector Selector) []*Entry {
	var found []*Entry
	switch selector.Kind {
	case Key:
		if entry := s.entries[selector.Value]; entry != nil {
			found = append(found, entry)
		}
	case Prefix:
		s.sorted.AscendGreaterOrEqual(selector.Value, func(key string) bool {
			if !strings.HasPrefix(key, selector.Value) {
				return false
			}
			found = append(found, s.entries[key])
			return true
		})
	case Tag, Subject:
		found = slices.Collect(maps.Keys(s.groups[selector]))
	case All:
		found = slices.Collect(maps.Values(s.entries))
	}
	return found
}
