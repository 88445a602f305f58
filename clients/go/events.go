package oncecache

import (
	"sync/atomic"
)

const maxQueuedEvents = 1024

// EventType tells what an [Event] is about.
type EventType string

const (
	// EventConnected has a URL.
	EventConnected EventType = "connected"
	// EventDisconnected has a URL and an Err.
	EventDisconnected EventType = "disconnected"
	// EventReset says that the mirror was emptied because events may have been missed. It has a ResetReason.
	EventReset EventType = "reset"
	// EventDegraded says that a call went on without the coordinator. It has a Key and an Err.
	EventDegraded EventType = "degraded"
)

// Event is news about the client itself, for [Config.OnEvent].
type Event struct {
	Type        EventType
	URL         string
	Key         string
	ResetReason ResetReason
	Err         error
}

// Stats counts what a client has done since Connect.
type Stats struct {
	Connected bool
	// Hits are reads answered without computing here: the sum of MirrorHits, RemoteHits and Joined.
	Hits       uint64
	MirrorHits uint64
	RemoteHits uint64
	// Joined are reads that waited for another caller's computation, in this process or another.
	Joined uint64
	Misses uint64
	// Computed are computations run in this process.
	Computed uint64
	// Degraded are calls that went on without the coordinator.
	Degraded uint64
	// Bypassed are computations that stated an old fingerprint, were unshareable, or had no right to write.
	Bypassed uint64
	// Fenced are results that were invalidated while they were computed.
	Fenced        uint64
	StaleServed   uint64
	Reconnects    uint64
	Resets        uint64
	MirrorEntries int
	MirrorBytes   int64
}

type counters struct {
	remoteHits, joined, misses, computed, degraded, bypassed, fenced, staleServed, connects, resets atomic.Uint64
}

// Stats returns the client's counters.
func (c *Client) Stats() Stats {
	stats := Stats{
		RemoteHits:  c.count.remoteHits.Load(),
		Joined:      c.count.joined.Load(),
		Misses:      c.count.misses.Load(),
		Computed:    c.count.computed.Load(),
		Degraded:    c.count.degraded.Load(),
		Bypassed:    c.count.bypassed.Load(),
		Fenced:      c.count.fenced.Load(),
		StaleServed: c.count.staleServed.Load(),
		Reconnects:  max(c.count.connects.Load(), 1) - 1,
		Resets:      c.count.resets.Load(),
	}
	stats.Connected, _ = c.session.Connected()
	if c.mirror != nil {
		stats.MirrorHits, stats.MirrorEntries, stats.MirrorBytes = c.mirror.Stats()
	}
	stats.Hits = stats.MirrorHits + stats.RemoteHits + stats.Joined
	return stats
}

func (c *Client) emit(event Event) {
	select {
	case c.events <- event:
	default:
	}
}

func (c *Client) degrade(key string, fault error) {
	c.count.degraded.Add(1)
	c.emit(Event{Type: EventDegraded, Key: key, Err: publicError(fault)})
}

// dispatch keeps a slow listener, or one that calls the client, from holding up the stream.
func (c *Client) dispatch(onEvent func(Event)) {
	for {
		select {
		case event := <-c.events:
			onEvent(event)
		case <-c.open.Done():
			for range len(c.events) {
				onEvent(<-c.events)
			}
			return
		}
	}
}
