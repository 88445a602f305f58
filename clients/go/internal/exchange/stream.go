package exchange

import (
	"context"
	"runtime"
	"sync"
	"time"

	"google.golang.org/grpc/metadata"
	"google.golang.org/protobuf/proto"

	pb "github.com/oncecache/oncecache/clients/go/gen/oncecache/v1"
)

// stream is one Exchange on a connection of its own. Three goroutines serve it: one receives, one sends, and one
// keeps time.
type stream struct {
	settings *Settings
	address  Address
	ctx      context.Context
	end      context.CancelCauseFunc
	// wake tells the sender that there may be something to send, and busy the timekeeper that an answer is expected.
	wake, busy chan struct{}

	// These are set before the session hands the stream out.
	service pb.CacheServiceClient
	welcome *pb.Welcome

	// silence is how long an answer has been overdue. It belongs to the timekeeper while the stream runs.
	silence time.Duration

	mu sync.Mutex
	// calls holds every call that has no complete answer yet.
	calls  map[uint32]*call
	lastID uint32
	queued []*call
	// unannounced and uploading are the calls with a chunked value.
	unannounced, uploading       []*call
	announcedBytes               int64
	creditBytes, owedCreditBytes int
	cancels                      []uint32
	heartbeats                   heartbeats
	acknowledgeNow               bool
	goodbye                      bool
	// heard is true if anything has arrived since the timekeeper last looked.
	heard bool
	ended error
}

func newStream(ctx context.Context, settings *Settings, address Address) *stream {
	s := &stream{
		settings:    settings,
		address:     address,
		wake:        make(chan struct{}, 1),
		busy:        make(chan struct{}, 1),
		calls:       map[uint32]*call{},
		creditBytes: chunkWindowBytes,
	}
	if settings.Token != "" {
		ctx = metadata.AppendToOutgoingContext(ctx, "authorization", "Bearer "+settings.Token)
	}
	s.ctx, s.end = context.WithCancelCause(ctx)
	return s
}

func signal(channel chan struct{}) {
	select {
	case channel <- struct{}{}:
	default:
	}
}

// run connects, calls onWelcome if that works within the patience, and returns why the stream ended.
func (s *stream) run(patience time.Duration, onWelcome func()) error {
	var goroutines sync.WaitGroup
	defer goroutines.Wait()
	connection, err := s.address.dial(s.settings.TLS)
	if err != nil {
		return s.fail(err)
	}
	defer connection.Close()
	s.service = pb.NewCacheServiceClient(connection)

	impatient := time.AfterFunc(patience, func() {
		s.end(unavailable("%s has not answered in %s", s.address.url, patience))
	})
	exchange, first, err := s.greet()
	impatient.Stop()
	if err != nil {
		return s.fail(err)
	}
	s.welcome = first.Welcome
	if err := s.receive(first); err != nil {
		return s.fail(err)
	}
	onWelcome()

	goroutines.Go(func() { s.keepSending(exchange) })
	goroutines.Go(s.keepTime)
	for {
		message, err := exchange.Recv()
		if err == nil {
			err = s.receive(message)
		} else {
			err = interruption(s.address.url, err)
		}
		if err != nil {
			return s.fail(err)
		}
	}
}

// fail ends the stream, and returns the first of the reasons for that.
func (s *stream) fail(err error) error {
	if _, known := err.(*Error); !known {
		err = streamError(s.address.url, err)
	}
	s.end(err)
	if cause, known := context.Cause(s.ctx).(*Error); known {
		return cause
	}
	return ErrClosed
}

func (s *stream) greet() (pb.CacheService_ExchangeClient, *pb.ExchangeResponse, error) {
	exchange, err := s.service.Exchange(s.ctx)
	if err != nil {
		return nil, nil, err
	}
	hello := &pb.Hello{Namespace: s.settings.Namespace}
	if mirror := s.settings.Mirror; mirror != nil {
		hello.Watch, hello.MirrorId, hello.Cursor = true, mirror.ID, mirror.Cursor()
	}
	// When Send fails, it is Recv that tells why.
	_ = exchange.Send(&pb.ExchangeRequest{Hello: hello, Heartbeat: s.heartbeats.send(time.Now())})
	first, err := exchange.Recv()
	if err == nil && first.GetWelcome().GetLimits() == nil {
		err = unavailable("%s did not answer with a welcome", s.address.url)
	}
	return exchange, first, err
}

func (s *stream) receive(message *pb.ExchangeResponse) error {
	// The lock covers the events too, so that the sender cannot acknowledge one before OnEvent has run.
	s.mu.Lock()
	defer s.mu.Unlock()
	if mirror := s.settings.Mirror; mirror != nil {
		for _, event := range message.Events {
			mirror.Apply(event)
			s.settings.OnEvent(event)
		}
	}
	s.heard = true
	for _, answer := range message.Answers {
		c := s.calls[answer.Id]
		if c == nil || c.answer != nil || answer.ValueSize > 0 && hitOf(answer) == nil {
			return unavailable("%s sent an answer that fits no operation", s.address.url)
		}
		if c.answer = answer; answer.ValueSize == 0 {
			s.finish(c)
		}
	}
	for _, chunk := range message.Chunks {
		if err := s.takeChunk(chunk); err != nil {
			return err
		}
	}
	for _, lease := range message.FencedLeases {
		s.settings.OnFenced(lease)
	}
	if message.Heartbeat != nil {
		sentAt, known := s.heartbeats.answer(message.Heartbeat)
		if known && s.settings.Mirror != nil {
			s.settings.Mirror.Trust(sentAt.Add(s.welcome.StalenessBound.AsDuration()))
		}
	}
	if message.ChunkCredit > 0 || message.AcknowledgeNow || s.goodbye {
		s.creditBytes += int(message.ChunkCredit)
		s.acknowledgeNow = s.acknowledgeNow || message.AcknowledgeNow
		signal(s.wake)
	}
	return nil
}

func (s *stream) keepSending(exchange pb.CacheService_ExchangeClient) {
	for {
		select {
		case <-s.ctx.Done():
			return
		case <-s.wake:
		}
		// Callers that are ready to run get to add their operations to this batch.
		runtime.Gosched()
		for batch := s.nextBatch(); batch != nil; batch = s.nextBatch() {
			if exchange.Send(batch) != nil {
				return
			}
			if batch.Goodbye {
				_ = exchange.CloseSend()
				return
			}
		}
	}
}

// nextBatch gathers everything that is waiting to be sent, or returns nil.
func (s *stream) nextBatch() *pb.ExchangeRequest {
	s.mu.Lock()
	defer s.mu.Unlock()
	now := time.Now()
	batch := &pb.ExchangeRequest{ChunkCredit: uint32(s.owedCreditBytes), Cancels: s.cancels}
	s.owedCreditBytes, s.cancels = 0, nil

	for sizeBytes := 0; len(s.queued) > 0 && sizeBytes < batchTargetBytes; s.queued = s.queued[1:] {
		c := s.queued[0]
		s.queued[0], c.sentAt = nil, now
		batch.Operations = append(batch.Operations, c.operation)
		sizeBytes += proto.Size(c.operation)
	}
	s.announceUpload(batch, now)
	s.addChunk(batch)

	if s.heartbeats.wanted {
		batch.Heartbeat = s.heartbeats.send(now)
	}
	batch.Goodbye = s.goodbye && len(s.queued) == 0 && !s.awaitsCancelledAcquire()
	if mirror := s.settings.Mirror; mirror != nil && (batch.Heartbeat != 0 || batch.Goodbye || s.acknowledgeNow) {
		batch.Acknowledge, batch.Report = mirror.Cursor(), mirror.TakeReport()
	}
	s.acknowledgeNow = false

	if len(batch.Operations)+len(batch.Chunks) == 0 && proto.Size(batch) == 0 {
		return nil
	}
	return batch
}

// awaitsCancelledAcquire reports whether a lease may still be on its way. Nothing can be sent after the goodbye, and a
// lease that ends with its stream counts as abandoned.
func (s *stream) awaitsCancelledAcquire() bool {
	for _, c := range s.calls {
		if c.abandoned && c.answer == nil && c.operation.GetAcquire() != nil {
			return true
		}
	}
	return false
}

func (s *stream) sayGoodbye() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.goodbye = true
	signal(s.wake)
}
