// Package mirror is a client's in-process copy of delivered entries, with the rules that keep it honest.
package mirror

import (
	"crypto/rand"
	"sync"
	"time"

	pb "github.com/oncecache/oncecache/clients/go/gen/oncecache/v1"
)

// Mirror is safe for concurrent use.
type Mirror struct {
	// ID names the mirror to the coordinator for as long as it lives.
	ID string

	mu           sync.Mutex
	store        store
	history      history
	report       report
	cursor       string
	trustedUntil time.Time
	hits         uint64
}

// New returns an empty mirror, which serves nothing until it is trusted.
func New(maxBytes int64) *Mirror {
	return &Mirror{ID: rand.Text(), store: newStore(maxBytes), report: newReport()}
}

// Get returns a live entry, or nil. With a fingerprint, the entry has to be computed from it.
func (m *Mirror) Get(key, subject, fingerprint string) *Entry {
	m.mu.Lock()
	defer m.mu.Unlock()
	if !m.trusted() {
		return nil
	}
	return m.read(key, subject, fingerprint)
}

// GetStale is Get without regard to the staleness bound. The entry's own TTL still counts.
func (m *Mirror) GetStale(key, subject, fingerprint string) *Entry {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.read(key, subject, fingerprint)
}

func (m *Mirror) read(key, subject, fingerprint string) *Entry {
	entry := m.store.entries[key]
	if entry == nil || fingerprint != "" && (entry.Subject != subject || entry.Fingerprint != fingerprint) {
		return nil
	}
	if entry.Expired() {
		m.store.remove(entry)
		return nil
	}
	m.store.recency.MoveToFront(entry.position)
	m.report.count(entry)
	m.hits++
	return entry
}

// Expired reports whether the TTL may have run out.
func (e *Entry) Expired() bool {
	return !e.ExpiresAt.IsZero() && time.Until(e.ExpiresAt) <= 0
}

func (m *Mirror) trusted() bool {
	return time.Until(m.trustedUntil) > 0
}

// Admit keeps a delivered entry if it is current.
func (m *Mirror) Admit(entry *Entry) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.history.current(entry) && !entry.Expired() {
		m.store.put(entry)
	}
}

// Current reports whether no event seen so far can have invalidated the entry.
func (m *Mirror) Current(entry *Entry) bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.history.current(entry)
}

// Vouches reports whether the entry is as good as a hit: it is current, and the mirror is trusted.
func (m *Mirror) Vouches(entry *Entry) bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.trusted() && m.history.current(entry)
}

// Trust lets the mirror serve until a heartbeat's sending time plus the staleness bound.
func (m *Mirror) Trust(until time.Time) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.trustedUntil = until
}

// Apply takes the next step along the namespace's log.
func (m *Mirror) Apply(event *pb.WatchResponse) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if IsReset(event) {
		m.store.clear()
		m.history.reset(time.Now())
	} else if selector := SelectorOf(event); selector.Kind != 0 {
		m.history.remember(selector, event.Revision)
		for _, entry := range m.store.matching(selector) {
			if entry.Revision < event.Revision {
				m.store.remove(entry)
			}
		}
	}
	m.cursor = event.Cursor
}

// Cursor returns the position of the last event applied.
func (m *Mirror) Cursor() string {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.cursor
}

// BeginWrite drops what one of the client's own writes matches.
func (m *Mirror) BeginWrite(selector Selector) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.drop(selector)
}

// EndWrite remembers an own write that was sent at sentAt and answered with a revision.
func (m *Mirror) EndWrite(selector Selector, sentAt time.Time, revision uint64) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.drop(selector)
	if sentAt.After(m.history.resetAt) {
		m.history.remember(selector, revision)
	} else {
		// The revision may be from an earlier epoch, and so far ahead that nothing would ever be current again.
		m.history.doubtAt = time.Now()
	}
}

// LoseWrite ends an own write that may or may not have happened.
func (m *Mirror) LoseWrite(selector Selector) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.drop(selector)
	m.history.doubtAt = time.Now()
}

func (m *Mirror) drop(selector Selector) {
	for _, entry := range m.store.matching(selector) {
		m.store.remove(entry)
	}
}

// Clear empties the mirror and withdraws its trust.
func (m *Mirror) Clear() {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.store.clear()
	m.history.doubtAt = time.Now()
	m.trustedUntil = time.Time{}
}

// Close empties the mirror for good.
func (m *Mirror) Close() {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.store = newStore(0)
}

// Stats returns the reads served so far, and what the mirror holds.
func (m *Mirror) Stats() (hits uint64, entries int, sizeBytes int64) {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.hits, len(m.store.entries), m.store.sizeBytes
}
