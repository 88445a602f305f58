package exchange

import (
	"unicode/utf8"

	pb "github.com/oncecache/oncecache/clients/go/gen/oncecache/v1"
)

// The framing rules of an Exchange.
const (
	// MaxInlineValueBytes is the longest value that does not travel in chunks.
	MaxInlineValueBytes = 64 << 10
	maxChunkBytes       = 256 << 10
	chunkWindowBytes    = 4 << 20
	batchTargetBytes    = 1 << 20
	maxOperations       = 65_536
	// An Acquire can wait for hours, so those stop short of maxOperations. The rest of the room keeps leases renewed.
	maxOperationsForAcquire = maxOperations - 4096
)

// defaultLimits stand in for a coordinator's own until one has been reached.
var defaultLimits = &pb.Limits{MaxKeyBytes: 4 << 10, MaxTags: 64, MaxTagBytes: 256, MaxValueBytes: 256 << 20}

// requestOf returns the message inside an operation, such as its *pb.GetRequest.
func requestOf(operation *pb.Operation) any {
	message := operation.ProtoReflect()
	field := message.WhichOneof(message.Descriptor().Oneofs().ByName("request"))
	return message.Get(field).Message().Interface()
}

// valueOf returns the value of a Publish or a Set.
func valueOf(operation *pb.Operation) []byte {
	if publish := operation.GetPublish(); publish != nil {
		return publish.Value
	}
	return operation.GetSet().GetValue()
}

// check refuses an operation before it is sent. A string that is not UTF-8, or a message over 4 MiB, would otherwise
// end the stream that all callers share.
func check(operation *pb.Operation, limits *pb.Limits) error {
	var refusal error
	size := func(field string, size int, limit uint32, unit string) {
		if refusal == nil && int64(size) > int64(limit) {
			refusal = newError(pb.ErrorReason_ERROR_REASON_LIMIT_EXCEEDED, field,
				"%s is %d %s, over the limit of %d", field, size, unit, limit)
		}
	}
	text := func(field, value string, limit uint32) {
		size(field, len(value), limit, "bytes")
		if refusal == nil && !utf8.ValidString(value) {
			refusal = newError(pb.ErrorReason_ERROR_REASON_INVALID_ARGUMENT, field, "%s is not valid UTF-8", field)
		}
	}

	request := requestOf(operation)
	if request, ok := request.(interface{ GetKey() string }); ok {
		text("key", request.GetKey(), limits.MaxKeyBytes)
	}
	if request, ok := request.(interface{ GetSubject() string }); ok {
		text("subject", request.GetSubject(), limits.MaxTagBytes)
	}
	if request, ok := request.(interface{ GetFingerprint() string }); ok {
		text("fingerprint", request.GetFingerprint(), limits.MaxTagBytes)
	}
	if request, ok := request.(interface{ GetTags() []string }); ok {
		size("tags", len(request.GetTags()), limits.MaxTags, "items")
		for _, tag := range request.GetTags() {
			text("tag", tag, limits.MaxTagBytes)
		}
	}
	text("prefix", operation.GetInvalidate().GetPrefix(), limits.MaxKeyBytes)
	text("tag", operation.GetInvalidate().GetTag(), limits.MaxTagBytes)
	size("value", len(valueOf(operation)), limits.MaxValueBytes, "bytes")
	return refusal
}
