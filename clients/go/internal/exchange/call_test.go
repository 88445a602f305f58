package exchange

import (
	"testing"

	pb "github.com/oncecache/oncecache/clients/go/gen/oncecache/v1"
)

func TestWaitersLeaveRoomForRenewals(t *testing.T) {
	s := newStream(t.Context(), &Settings{}, Address{})
	fill := func(operation *pb.Operation) (count int) {
		for count <= maxOperations && s.start(newCall(operation, nil)) == nil {
			count++
		}
		return count
	}
	waiters := fill(&pb.Operation{Request: &pb.Operation_Acquire{Acquire: &pb.AcquireRequest{}}})
	renewals := fill(&pb.Operation{Request: &pb.Operation_Renew{Renew: &pb.RenewRequest{}}})
	if waiters == 0 || renewals == 0 || waiters+renewals != maxOperations {
		t.Fatalf("the stream took %d waiters and then %d renewals", waiters, renewals)
	}
}
