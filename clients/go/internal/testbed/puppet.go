package testbed

import (
	"net"
	"testing"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/protobuf/types/known/durationpb"

	pb "github.com/oncecache/oncecache/clients/go/gen/oncecache/v1"
)

// Puppet is a coordinator that says what a test tells it to, for orders of messages that a real one gives only by
// chance. It welcomes one stream, and refuses any later one.
type Puppet struct {
	pb.UnimplementedCacheServiceServer
	URL string

	t          testing.TB
	unused     chan struct{}
	operations chan *pb.Operation
	heartbeats chan uint32
	cancels    chan uint32
	responses  chan *pb.ExchangeResponse
	ending     chan error
}

// StartPuppet serves until the test ends. With trusted, it answers the heartbeat that comes with the Hello.
func StartPuppet(t testing.TB, trusted bool) *Puppet {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	p := &Puppet{
		URL:        "http://" + listener.Addr().String(),
		t:          t,
		unused:     make(chan struct{}, 1),
		operations: make(chan *pb.Operation, 1000),
		heartbeats: make(chan uint32, 1000),
		cancels:    make(chan uint32, 1000),
		responses:  make(chan *pb.ExchangeResponse, 1000),
		ending:     make(chan error, 1),
	}
	p.unused <- struct{}{}
	welcome := &pb.ExchangeResponse{Welcome: &pb.Welcome{
		StalenessBound: durationpb.New(time.Hour),
		Limits:         &pb.Limits{MaxKeyBytes: 100, MaxTags: 100, MaxTagBytes: 100, MaxValueBytes: 100},
	}}
	if trusted {
		welcome.Heartbeat = &pb.HeartbeatAnswer{Id: 1}
	}
	p.Send(welcome)

	server := grpc.NewServer()
	pb.RegisterCacheServiceServer(server, p)
	go server.Serve(listener)
	t.Cleanup(server.Stop)
	return p
}

// Exchange is the RPC.
func (p *Puppet) Exchange(stream pb.CacheService_ExchangeServer) error {
	select {
	case <-p.unused:
	default:
		return p.UnimplementedCacheServiceServer.Exchange(stream)
	}
	left := make(chan struct{})
	go func() {
		defer close(left)
		for request, err := stream.Recv(); err == nil; request, err = stream.Recv() {
			for _, operation := range request.Operations {
				p.operations <- operation
			}
			for _, id := range request.Cancels {
				p.cancels <- id
			}
			if request.Heartbeat > 1 {
				p.heartbeats <- request.Heartbeat
			}
		}
	}()
	for {
		select {
		case <-left:
			return nil
		case err := <-p.ending:
			return err
		case response := <-p.responses:
			if err := stream.Send(response); err != nil {
				return err
			}
		}
	}
}

// Send queues a message for the client.
func (p *Puppet) Send(response *pb.ExchangeResponse) {
	p.responses <- response
}

// End ends the stream with an error.
func (p *Puppet) End(err error) {
	p.ending <- err
}

// Hit answers an Acquire.
func (p *Puppet) Hit(operation *pb.Operation, hit *pb.Hit) {
	acquired := &pb.AcquireResponse{Result: &pb.AcquireResponse_Hit{Hit: hit}}
	p.Send(&pb.ExchangeResponse{Answers: []*pb.Answer{{Id: operation.Id, Response: &pb.Answer_Acquire{Acquire: acquired}}}})
}

// NextOperation waits for the client's next operation.
func (p *Puppet) NextOperation() *pb.Operation {
	p.t.Helper()
	Eventually(p.t, "the client sent an operation", func() bool { return len(p.operations) > 0 })
	return <-p.operations
}

// NextCancel waits for the id of the next operation that the client gives up.
func (p *Puppet) NextCancel() uint32 {
	p.t.Helper()
	Eventually(p.t, "the client cancelled an operation", func() bool { return len(p.cancels) > 0 })
	return <-p.cancels
}

// NextHeartbeat waits for the client's next heartbeat after the Hello.
func (p *Puppet) NextHeartbeat() uint32 {
	p.t.Helper()
	Eventually(p.t, "the client sent a heartbeat", func() bool { return len(p.heartbeats) > 0 })
	return <-p.heartbeats
}
