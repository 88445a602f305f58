package oncecache

import (
	"container/list"
	"context"
	"slices"
	"sync"
	"time"

	"github.com/oncecache/oncecache/clients/go/internal/mirror"
)

// request is what one caller wants.
type request struct {
	key string
	options
	// refresh asks for the lease only if it is free, on behalf of no caller.
	refresh bool
	// unreadable is why the stored value is of no use to the caller, who then goes on without the coordinator.
	unreadable error
}

func (r *request) labels() mirror.Labels {
	return mirror.Labels{Key: r.key, Tags: r.tags, Subject: r.subject}
}

func (r *request) selector() mirror.Selector {
	return mirror.Selector{Kind: mirror.Key, Value: r.key}
}

// sharesWith reports whether the coordinator's answer to one request for a key is also its answer to another.
func (r *request) sharesWith(other *request) bool {
	return r.subject == other.subject && r.fingerprint == other.fingerprint &&
		r.staleWhileRevalidate == other.staleWhileRevalidate && r.refresh == other.refresh &&
		(r.unreadable == nil) == (other.unreadable == nil)
}

// member is one caller waiting in a flight.
type member struct {
	request *request
	// granted receives once, when the member has been taken out of its flight for good.
	granted  chan grant
	flight   *flight
	position *list.Element
	// startedAt stays the same from flight to flight, so that a member that was late for one is in time for the next.
	startedAt time.Time
}

// flights lets the callers that want one key share one request. Its lock guards every flight and member too, and is
// never held while calling the session.
type flights struct {
	client *Client

	mu       sync.Mutex
	all      map[*flight]struct{}
	joinable map[string][]*flight
	degraded map[*flight]struct{}
	byLease  map[string]*flight
}

func newFlights(client *Client) *flights {
	return &flights{
		client:   client,
		all:      map[*flight]struct{}{},
		joinable: map[string][]*flight{},
		degraded: map[*flight]struct{}{},
		byLease:  map[string]*flight{},
	}
}

// await waits in a flight for a value, an error, or the duty to compute.
func (fs *flights) await(ctx context.Context, request *request) grant {
	m := &member{request: request, granted: make(chan grant, 1), startedAt: time.Now()}
	fs.mu.Lock()
	fs.join(m)
	fs.mu.Unlock()
	select {
	case granted := <-m.granted:
		return granted
	case <-ctx.Done():
	}

	fs.mu.Lock()
	defer fs.mu.Unlock()
	if f := m.flight; f != nil {
		f.grant(m, grant{err: ctx.Err()})
		if f.members.Len() == 0 && !f.computing {
			fs.detach(f)
			f.cancel()
		}
	}
	return <-m.granted
}

func (fs *flights) join(m *member) {
	request := m.request
	var f *flight
	// A forced caller accepts only a computation that starts after its call, so it shares nothing here.
	if !request.force {
		candidates := fs.joinable[request.key]
		if i := slices.IndexFunc(candidates, func(f *flight) bool { return f.request.sharesWith(request) }); i >= 0 {
			f = candidates[i]
		}
	}
	if f != nil && request.refresh {
		m.granted <- grant{err: errRefreshNotNeeded}
		return
	}
	if f == nil {
		if f = fs.launch(request); f == nil {
			m.granted <- grant{err: ErrClosed}
			return
		}
	}
	m.flight, m.position = f, f.members.PushBack(m)
}

// launch returns nil if the client is closed.
func (fs *flights) launch(request *request) *flight {
	f := newFlight(fs, request)
	if !fs.client.errands.start(f.run) {
		f.cancel()
		return nil
	}
	fs.all[f] = struct{}{}
	if !request.force {
		fs.joinable[request.key] = append(fs.joinable[request.key], f)
	}
	return f
}

// detach keeps new callers from joining a flight. The lock is held.
func (fs *flights) detach(f *flight) {
	key := f.request.key
	if others := slices.DeleteFunc(fs.joinable[key], func(other *flight) bool { return other == f }); len(others) > 0 {
		fs.joinable[key] = others
	} else {
		delete(fs.joinable, key)
	}
	delete(fs.degraded, f)
}

// detachMatching detaches every flight that one of the client's own writes may put out of date.
func (fs *flights) detachMatching(selector mirror.Selector) {
	fs.mu.Lock()
	defer fs.mu.Unlock()
	if selector.Kind == mirror.Key {
		delete(fs.joinable, selector.Value)
		return
	}
	// Until the answer is here, nobody knows which tags and subject the entry has.
	unknowable := selector.Kind == mirror.Tag || selector.Kind == mirror.Subject
	for f := range fs.all {
		if unknowable && !f.computing || selector.Matches(f.request.labels()) {
			fs.detach(f)
		}
	}
}

// detachDegraded stands in for the fence, which the coordinator cannot apply to computations it does not know of.
func (fs *flights) detachDegraded(selector mirror.Selector) {
	fs.mu.Lock()
	defer fs.mu.Unlock()
	for f := range fs.degraded {
		if selector.Matches(f.request.labels()) {
			fs.detach(f)
		}
	}
}

// fence leaves a computation to its producer, and starts everybody else again without waiting for it.
func (fs *flights) fence(lease string) {
	fs.mu.Lock()
	defer fs.mu.Unlock()
	if f := fs.byLease[lease]; f != nil {
		f.relaunch()
	}
}

func (fs *flights) close() {
	fs.mu.Lock()
	defer fs.mu.Unlock()
	for f := range fs.all {
		f.grantAll(func(*member) grant { return grant{err: ErrClosed} })
	}
}
