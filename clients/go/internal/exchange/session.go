// Package exchange keeps one Exchange stream to a coordinator, and opens another when it breaks.
package exchange

import (
	"context"
	"crypto/tls"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"

	pb "github.com/oncecache/oncecache/clients/go/gen/oncecache/v1"
	"github.com/oncecache/oncecache/clients/go/internal/mirror"
)

const (
	firstBackoff = 50 * time.Millisecond
	lastBackoff  = 2 * time.Second
	// maxPatience bounds how many timeouts an attempt to connect may take.
	maxPatience = 8
)

// Settings are fixed for the life of a Session. The callbacks must return quickly, and must not call the Session.
type Settings struct {
	Addresses []Address
	Namespace string
	Token     string
	TLS       *tls.Config
	Timeout   time.Duration
	// Mirror is nil for a client without one.
	Mirror *mirror.Mirror

	OnConnected    func(url string)
	OnDisconnected func(url string, err error)
	// OnEvent is called after the mirror has applied the event, and before the event is acknowledged.
	OnEvent  func(*pb.WatchResponse)
	OnFenced func(lease string)
}

// Session is safe for concurrent use.
type Session struct {
	settings Settings
	ctx      context.Context
	cancel   context.CancelFunc
	done     chan struct{}
	// leaving stops reconnection, which after a goodbye would make barriers wait for this mirror again.
	leaving atomic.Bool

	mu    sync.Mutex
	state state
}

// state is replaced as a whole, and changed is closed when it is.
type state struct {
	changed chan struct{}
	// stream is nil between connections. Calls then wait until degradedAt, and fail with err.
	stream     *stream
	degradedAt time.Time
	err        error
	limits     *pb.Limits
}

// Open returns at once and connects in the background.
func Open(settings Settings) *Session {
	s := &Session{settings: settings, done: make(chan struct{})}
	s.ctx, s.cancel = context.WithCancel(context.Background())
	s.state = state{
		changed:    make(chan struct{}),
		degradedAt: time.Now().Add(settings.Timeout),
		err:        unavailable("%s has not answered in %s", settings.Addresses[0].url, settings.Timeout),
		limits:     defaultLimits,
	}
	go s.stayConnected()
	return s
}

func (s *Session) snapshot() state {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.state
}

func (s *Session) update(change func(*state)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	change(&s.state)
	close(s.state.changed)
	s.state.changed = make(chan struct{})
}

// Connected reports whether there is a stream, with a channel that is closed when that may have changed.
func (s *Session) Connected() (bool, <-chan struct{}) {
	now := s.snapshot()
	return now.stream != nil, now.changed
}

func (s *Session) stayConnected() {
	defer close(s.done)
	addresses := s.settings.Addresses
	for attempt, failures := 0, 0; !s.leaving.Load(); attempt++ {
		// A distant coordinator may need longer for its handshakes than a call may wait.
		patience := s.settings.Timeout * time.Duration(min(1+failures/len(addresses), maxPatience))
		if s.connect(addresses[attempt%len(addresses)], patience) > lastBackoff {
			failures = 0
		}
		failures++
		if failures%len(addresses) == 0 {
			sleep(s.ctx, backoff(failures/len(addresses)))
		}
	}
}

// connect runs one stream to its end, and returns how long it worked.
func (s *Session) connect(address Address, patience time.Duration) time.Duration {
	var welcomedAt time.Time
	current := newStream(s.ctx, &s.settings, address)
	err := current.run(patience, func() {
		welcomedAt = time.Now()
		s.update(func(next *state) { next.stream, next.limits = current, current.welcome.Limits })
		s.settings.OnConnected(address.url)
	})
	if !IsFault(err) && s.settings.Mirror != nil {
		// A client that is turned away must not go on serving what it was allowed to read before.
		s.settings.Mirror.Clear()
	}
	s.update(func(next *state) {
		next.stream, next.err = nil, err
		if !welcomedAt.IsZero() {
			next.degradedAt = time.Now().Add(s.settings.Timeout - current.silence)
		}
	})
	current.failCalls(err)
	if welcomedAt.IsZero() {
		return 0
	}
	if !s.leaving.Load() {
		s.settings.OnDisconnected(address.url, err)
	}
	return time.Since(welcomedAt)
}

func backoff(round int) time.Duration {
	limit := min(firstBackoff<<min(round-1, 16), lastBackoff)
	return limit/2 + rand.N(limit/2)
}

func sleep(ctx context.Context, delay time.Duration) {
	select {
	case <-ctx.Done():
	case <-time.After(delay):
	}
}

// await returns the stream, waiting for one until the session is degraded and no later than the deadline.
func (s *Session) await(ctx context.Context, deadline time.Time) (*stream, error) {
	for {
		now := s.snapshot()
		switch {
		case s.leaving.Load():
			return nil, ErrClosed
		case now.stream != nil:
			return now.stream, nil
		}
		left := min(time.Until(now.degradedAt), time.Until(deadline))
		if left <= 0 || !IsFault(now.err) {
			return nil, now.err
		}
		select {
		case <-ctx.Done():
			return nil, ctx.Err()
		case <-now.changed:
		case <-time.After(left):
		}
	}
}

// Close sends what is queued and a goodbye, for no longer than the timeout and the context allow, and disconnects.
// When it returns, the session's goroutines have ended.
func (s *Session) Close(ctx context.Context) {
	s.leaving.Store(true)
	if current := s.snapshot().stream; current != nil {
		current.sayGoodbye()
		select {
		case <-current.ctx.Done():
		case <-ctx.Done():
		case <-time.After(s.settings.Timeout):
		}
	}
	s.cancel()
	<-s.done
}
