package mirror

import "time"

const rememberedEvents = 256

type rememberedEvent struct {
	selector Selector
	revision uint64
}

// history remembers the latest events, because an answer can be overtaken by the event that invalidates it:
//
//	the coordinator reads k at revision 7, and starts sending its chunks
//	somebody invalidates k at revision 8, and the event finds nothing to drop here
//	the last chunk arrives
type history struct {
	events    [rememberedEvents]rememberedEvent
	next      int
	forgotten uint64
	// resetAt is the last time that revisions stopped being comparable with earlier ones.
	resetAt time.Time
	// doubtAt is the last time that something may have happened at an unknown revision.
	doubtAt time.Time
}

func (h *history) remember(selector Selector, revision uint64) {
	h.forgotten = max(h.forgotten, h.events[h.next].revision)
	h.events[h.next] = rememberedEvent{selector, revision}
	h.next = (h.next + 1) % rememberedEvents
}

func (h *history) reset(now time.Time) {
	*h = history{resetAt: now, doubtAt: now}
}

// current reports whether nothing is known or suspected to have invalidated the entry since it was read.
func (h *history) current(entry *Entry) bool {
	if !entry.AskedAt.After(h.doubtAt) || h.forgotten > entry.Revision {
		return false
	}
	for i := range h.events {
		if event := &h.events[i]; event.revision > entry.Revision && event.selector.Matches(entry.Labels) {
			return false
		}
	}
	return true
}
