package exchange

import (
	"context"
	"slices"
	"time"

	pb "github.com/oncecache/oncecache/clients/go/gen/oncecache/v1"
)

const (
	longestHeartbeatInterval = 20 * time.Second
	// probeAfter is how long an operation may go unanswered before a heartbeat asks whether anybody is there.
	probeAfter = 200 * time.Millisecond
	// Past maxUnanswered the oldest heartbeats are forgotten: their answers then earn no trust.
	maxUnanswered = 1024
)

type heartbeat struct {
	id     uint32
	sentAt time.Time
}

// revisionWaiter wants the answer to the heartbeat with this id, or to a later one.
type revisionWaiter struct {
	id       uint32
	revision chan uint64
}

// heartbeats is guarded by its stream's lock.
type heartbeats struct {
	// wanted puts a heartbeat in the next batch.
	wanted     bool
	lastID     uint32
	unanswered []heartbeat
	waiters    []revisionWaiter
}

func (h *heartbeats) send(now time.Time) uint32 {
	h.wanted = false
	h.lastID++
	if len(h.unanswered) == maxUnanswered {
		h.unanswered = h.unanswered[1:]
	}
	h.unanswered = append(h.unanswered, heartbeat{h.lastID, now})
	return h.lastID
}

func (h *heartbeats) answer(answer *pb.HeartbeatAnswer) (sentAt time.Time, known bool) {
	h.waiters = slices.DeleteFunc(h.waiters, func(waiter revisionWaiter) bool {
		if waiter.id <= answer.Id {
			waiter.revision <- answer.Revision
		}
		return waiter.id <= answer.Id
	})
	for len(h.unanswered) > 0 && h.unanswered[0].id <= answer.Id {
		sentAt, known = h.unanswered[0].sentAt, true
		h.unanswered = h.unanswered[1:]
	}
	return sentAt, known
}

// wantHeartbeat is called with the lock held.
func (s *stream) wantHeartbeat() {
	s.heartbeats.wanted = true
	signal(s.wake)
}

// Revision sends a heartbeat on the stream that carried the reply, and returns the namespace's revision from its
// answer. By then the mirror has applied every earlier event. It reports false if the stream or the context ends first.
func (r Reply) Revision(ctx context.Context) (uint64, bool) {
	s, answered := r.stream, make(chan uint64, 1)
	s.mu.Lock()
	s.heartbeats.waiters = append(s.heartbeats.waiters, revisionWaiter{s.heartbeats.lastID + 1, answered})
	s.wantHeartbeat()
	signal(s.busy)
	s.mu.Unlock()
	select {
	case revision := <-answered:
		return revision, true
	case <-s.ctx.Done():
	case <-ctx.Done():
	}
	return 0, false
}

// keepTime sends the regular heartbeats, and ends the stream when the coordinator has gone silent.
func (s *stream) keepTime() {
	interval := min(s.welcome.StalenessBound.AsDuration()/3, longestHeartbeatInterval)
	regular := time.NewTicker(max(interval, time.Millisecond))
	defer regular.Stop()
	var reportDue <-chan struct{}
	if s.settings.Mirror != nil {
		reportDue = s.settings.Mirror.ReportDue()
	}

	// The ticker runs only while an answer is expected, so an idle client wakes for its heartbeats alone.
	tick := max(min(s.settings.Timeout, probeAfter)/8, time.Millisecond)
	ticker, ticking, lookedAt := time.NewTicker(tick), true, time.Now()
	defer ticker.Stop()
	for {
		beat := false
		select {
		case <-s.ctx.Done():
			return
		case <-regular.C:
			beat = true
		case <-reportDue:
			beat = true
		case <-s.busy:
		case <-ticker.C:
			// A tick that comes late means that this process was stalled, which says nothing about the coordinator.
			ticking = s.checkSilence(min(time.Since(lookedAt), 2*tick))
			lookedAt = time.Now()
			if !ticking {
				ticker.Stop()
			}
			continue
		}
		if beat {
			s.mu.Lock()
			s.wantHeartbeat()
			s.mu.Unlock()
		}
		if !ticking {
			ticker.Reset(tick)
			ticking, lookedAt = true, time.Now()
		}
	}
}

// checkSilence accounts for the time since the last look, and reports whether an answer is still expected.
func (s *stream) checkSilence(elapsed time.Duration) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	probing := s.heartbeats.wanted || len(s.heartbeats.unanswered) > 0
	expecting := probing || len(s.calls) > 0
	if s.heard || !expecting {
		s.heard, s.silence = false, 0
		return expecting
	}
	s.silence += elapsed
	if s.silence >= s.settings.Timeout {
		s.end(unavailable("%s has been silent for %s", s.address.url, s.settings.Timeout))
	} else if !probing && s.silence >= min(probeAfter, s.settings.Timeout/4) {
		s.wantHeartbeat()
	}
	return true
}
