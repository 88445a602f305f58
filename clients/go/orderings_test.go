package oncecache

import (
	"testing"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/types/known/durationpb"

	pb "github.com/oncecache/oncecache/clients/go/gen/oncecache/v1"
	"github.com/oncecache/oncecache/clients/go/internal/testbed"
)

func TestAStreamThatEndsWithSomebodyElsesMistakeFailsNoCaller(t *testing.T) {
	puppet := testbed.StartPuppet(t, true)
	client := connect(t, Config{URL: puppet.URL, Timeout: 2 * time.Second})
	call := begin(t.Context(), client, "k", returns("local"))
	puppet.NextOperation()
	puppet.End(status.Error(codes.InvalidArgument, "a framing rule is broken"))
	value, err := call.wait()
	is(t, err, nil)
	equal(t, value, "local")
}

func TestAForcedCallerDoesNotReadTheOlderValueWhileItsEventIsOnTheWay(t *testing.T) {
	puppet := testbed.StartPuppet(t, true)
	client := connect(t, Config{URL: puppet.URL, Codec: Text})
	fill := begin(t.Context(), client, "k", returns("local"))
	puppet.Hit(puppet.NextOperation(), &pb.Hit{Value: []byte("old"), State: pb.State_STATE_DELIVERED, Revision: 1})
	equal(t, must(fill.wait()), "old")
	equal(t, client.Stats().MirrorEntries, 1)

	forced := begin(t.Context(), client, "k", returns("local"), Force())
	puppet.Hit(puppet.NextOperation(), &pb.Hit{Value: []byte("new"), Joined: true, Revision: 2})
	equal(t, must(forced.wait()), "new")
	equal(t, client.Stats().MirrorEntries, 0)
}

func TestALateCallerIsNotServedAcrossEpochsWhoseRevisionsAgree(t *testing.T) {
	puppet := testbed.StartPuppet(t, false)
	client := connect(t, Config{URL: puppet.URL, Codec: Text})
	early := begin(t.Context(), client, "k", returns("local"))
	acquire := puppet.NextOperation()
	late := begin(t.Context(), client, "k", returns("local"))
	awaitMembers(t, client, 2)
	puppet.Hit(acquire, &pb.Hit{Value: []byte("old"), State: pb.State_STATE_DELIVERED, Revision: 5})
	equal(t, must(early.wait()), "old")

	reset := &pb.WatchResponse_Reset_{Reset_: &pb.Reset{Reason: pb.ResetReason_RESET_REASON_EPOCH_CHANGED}}
	puppet.Send(&pb.ExchangeResponse{
		Events:    []*pb.WatchResponse{{Revision: 5, Event: reset}},
		Heartbeat: &pb.HeartbeatAnswer{Id: puppet.NextHeartbeat(), Revision: 5},
	})
	puppet.Hit(puppet.NextOperation(), &pb.Hit{Value: []byte("new"), State: pb.State_STATE_DELIVERED, Revision: 5})
	equal(t, must(late.wait()), "new")
}

func TestALateCallerIsNotServedAValueThatExpiredOnItsWay(t *testing.T) {
	puppet := testbed.StartPuppet(t, true)
	client := connect(t, Config{URL: puppet.URL, Codec: Text})
	early := begin(t.Context(), client, "k", returns("local"))
	acquire := puppet.NextOperation()
	late := begin(t.Context(), client, "k", returns("local"))
	awaitMembers(t, client, 2)
	puppet.Hit(acquire, &pb.Hit{Value: []byte("old"), State: pb.State_STATE_DELIVERED, Ttl: durationpb.New(time.Nanosecond)})
	equal(t, must(early.wait()), "old")

	puppet.Send(&pb.ExchangeResponse{Heartbeat: &pb.HeartbeatAnswer{Id: puppet.NextHeartbeat()}})
	puppet.Hit(puppet.NextOperation(), &pb.Hit{Value: []byte("new"), State: pb.State_STATE_DELIVERED})
	equal(t, must(late.wait()), "new")
}
