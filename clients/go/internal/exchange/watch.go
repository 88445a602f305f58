package exchange

import (
	"context"

	pb "github.com/oncecache/oncecache/clients/go/gen/oncecache/v1"
)

// Watch yields every event after the cursor, resuming on each new connection. It returns nil once yield has returned
// false. It uses the Exchange's connection, whose heartbeats then detect silence for both.
func (s *Session) Watch(ctx context.Context, cursor string, yield func(*pb.WatchResponse) bool) error {
	for failures := 0; ; {
		now := s.snapshot()
		err := now.err
		if now.stream != nil {
			err = now.stream.watch(ctx, cursor, func(event *pb.WatchResponse) bool {
				cursor, failures = event.Cursor, 0
				return yield(event)
			})
		}
		switch {
		case err == nil:
			return nil
		case ctx.Err() != nil:
			return ctx.Err()
		case s.ctx.Err() != nil:
			return ErrClosed
		case !IsFault(err):
			return err
		case now.stream != nil:
			failures++
			sleep(ctx, backoff(failures))
			continue
		}
		select {
		case <-ctx.Done():
		case <-s.ctx.Done():
		case <-now.changed:
		}
	}
}

func (s *stream) watch(ctx context.Context, cursor string, yield func(*pb.WatchResponse) bool) error {
	streamCtx, cancel := context.WithCancel(s.ctx)
	defer cancel()
	defer context.AfterFunc(ctx, cancel)()
	events, err := s.service.Watch(streamCtx, &pb.WatchRequest{Namespace: s.welcome.Namespace, Cursor: cursor})
	for err == nil {
		var event *pb.WatchResponse
		if event, err = events.Recv(); err == nil && !yield(event) {
			return nil
		}
	}
	return streamError(s.address.url, err)
}
