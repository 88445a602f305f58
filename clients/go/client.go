package oncecache

import (
	"cmp"
	"context"

	pb "github.com/oncecache/oncecache/clients/go/gen/oncecache/v1"
	"github.com/oncecache/oncecache/clients/go/internal/exchange"
	"github.com/oncecache/oncecache/clients/go/internal/mirror"
)

// Client is one connection to one namespace, with its mirror. It is safe for concurrent use: make one and share it.
type Client struct {
	codec      Codec
	serveStale bool
	session    *exchange.Session
	// mirror is nil if it is disabled.
	mirror  *mirror.Mirror
	flights *flights
	count   counters
	// events is nil if nobody listens.
	events chan Event

	// open ends when Close begins.
	open      context.Context
	markClose context.CancelFunc
	// errands are writes, and talks with the coordinator for callers who may have left. Close lets them finish before it
	// disconnects.
	errands tasks
	// userCode runs compute functions and OnEvent.
	userCode tasks
}

// Connect returns at once and connects in the background. It fails only for an invalid Config.
func Connect(config Config) (*Client, error) {
	settings, err := config.settings()
	if err != nil {
		return nil, err
	}
	c := &Client{codec: config.Codec, mirror: settings.Mirror}
	c.serveStale = config.ServeStaleOffline && c.mirror != nil
	c.open, c.markClose = context.WithCancel(context.Background())
	c.flights = newFlights(c)
	if config.OnEvent != nil {
		c.events = make(chan Event, maxQueuedEvents)
		c.userCode.start(func() { c.dispatch(config.OnEvent) })
	}

	settings.OnConnected = func(url string) {
		c.flights.detachDegraded(mirror.Selector{Kind: mirror.All})
		c.count.connects.Add(1)
		c.emit(Event{Type: EventConnected, URL: url})
	}
	settings.OnDisconnected = func(url string, err error) {
		c.emit(Event{Type: EventDisconnected, URL: url, Err: publicError(err)})
	}
	settings.OnEvent = func(event *pb.WatchResponse) {
		c.flights.detachDegraded(mirror.SelectorOf(event))
		if mirror.IsReset(event) {
			c.count.resets.Add(1)
			c.emit(Event{Type: EventReset, ResetReason: resetReasonOf(event)})
		}
	}
	settings.OnFenced = c.flights.fence
	c.session = exchange.Open(settings)
	return c, nil
}

// Close gives back leases, waits for the writes, publishes and reports under way, and disconnects. Calls that wait for
// a value end with [ErrClosed], and the contexts of running compute functions are cancelled.
//
// When Close returns nil, no goroutine of the client is left. If ctx ends first, as it may when a compute function
// ignores its context, Close still disconnects, and returns the context's error. Calling it again is harmless.
func (c *Client) Close(ctx context.Context) error {
	c.errands.close()
	c.userCode.close()
	c.flights.close()
	c.markClose()
	if c.mirror != nil {
		c.mirror.Close()
	}
	unsent := c.errands.wait(ctx)
	c.session.Close(ctx)
	return cmp.Or(unsent, c.userCode.wait(ctx))
}

// begin checks what every call has in common.
func (c *Client) begin(ctx context.Context, field, value string) error {
	switch {
	case value == "":
		return invalid("%s is required", field)
	case c.open.Err() != nil:
		return ErrClosed
	}
	return ctx.Err()
}

// call sends one operation. Its errors are the session's: pass them through publicError on their way to a caller.
func (c *Client) call(ctx context.Context, operation *pb.Operation) (exchange.Reply, error) {
	reply, err := c.session.Call(ctx, operation, nil)
	if exchange.IsFault(err) && c.open.Err() != nil {
		err = exchange.ErrClosed
	}
	return reply, err
}
