package oncecache

import (
	"strings"
	"testing"

	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"

	pb "github.com/oncecache/oncecache/clients/go/gen/oncecache/v1"
)

func TestAPlainStubSharesTheCacheThroughUnaryCalls(t *testing.T) {
	ctx, client := t.Context(), connect(t, Config{Namespace: "stub", Codec: Text})
	must(client.Invalidate(ctx, Selector{All: true}))
	connection := must(grpc.NewClient(strings.TrimPrefix(sharedURL, "http://"), grpc.WithTransportCredentials(insecure.NewCredentials())))
	defer connection.Close()
	stub := pb.NewCacheServiceClient(connection)

	lease := must(stub.Acquire(ctx, &pb.AcquireRequest{Namespace: "stub", Key: "k"})).GetLease()
	waiter := begin(ctx, client, "k", returns("computed again"))
	awaitWaiters(t, client, "k", 1)
	must(stub.Publish(ctx, &pb.PublishRequest{
		Namespace: "stub", Key: "k", Lease: lease.Token, Value: []byte("v"), Outcome: pb.Outcome_OUTCOME_DELIVERED,
	}))
	equal(t, must(waiter.wait()), "v")
}
