package exchange

import (
	"time"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"

	pb "github.com/oncecache/oncecache/clients/go/gen/oncecache/v1"
)

// withoutValue copies a Publish or a Set, all but its value.
func withoutValue(operation *pb.Operation) *pb.Operation {
	if publish := operation.GetPublish(); publish != nil {
		return &pb.Operation{Request: &pb.Operation_Publish{Publish: copyWithoutValue(publish)}}
	}
	return &pb.Operation{Request: &pb.Operation_Set{Set: copyWithoutValue(operation.GetSet())}}
}

func copyWithoutValue[M proto.Message](request M) M {
	fresh := request.ProtoReflect().New()
	request.ProtoReflect().Range(func(field protoreflect.FieldDescriptor, value protoreflect.Value) bool {
		if field.Name() != "value" {
			fresh.Set(field, value)
		}
		return true
	})
	return fresh.Interface().(M)
}

// announceUpload starts the next upload, unless the coordinator has reserved enough memory for this stream already.
func (s *stream) announceUpload(batch *pb.ExchangeRequest, now time.Time) {
	if len(s.unannounced) == 0 {
		return
	}
	c := s.unannounced[0]
	sizeBytes := int64(c.operation.ValueSize)
	if s.announcedBytes > 0 && s.announcedBytes+sizeBytes > int64(s.welcome.Limits.MaxValueBytes) {
		return
	}
	s.unannounced[0] = nil
	s.unannounced = s.unannounced[1:]
	s.announcedBytes += sizeBytes
	s.uploading = append(s.uploading, c)
	c.sentAt = now
	batch.Operations = append(batch.Operations, c.operation)
}

// addChunk sends one chunk of the upload whose turn it is. One to a message means that credit keeps arriving on a
// slow link, and shows that the coordinator is alive.
func (s *stream) addChunk(batch *pb.ExchangeRequest) {
	for len(s.uploading) > 0 && len(batch.Chunks) == 0 && s.creditBytes > 0 {
		c := s.uploading[0]
		s.uploading[0] = nil
		s.uploading = s.uploading[1:]
		if size := min(len(c.upload), maxChunkBytes, s.creditBytes); size > 0 {
			batch.Chunks = []*pb.Chunk{{Id: c.operation.Id, Data: c.upload[:size]}}
			s.creditBytes -= size
			c.upload = c.upload[size:]
		}
		if len(c.upload) > 0 {
			s.uploading = append(s.uploading, c)
		}
	}
}

func hitOf(answer *pb.Answer) *pb.Hit {
	if hit := answer.GetAcquire().GetHit(); hit != nil {
		return hit
	}
	return answer.GetGet().GetHit()
}

func (s *stream) takeChunk(chunk *pb.Chunk) error {
	s.owedCreditBytes += len(chunk.Data)
	signal(s.wake)
	c := s.calls[chunk.Id]
	if c == nil || c.answer == nil || c.downloadBytes+len(chunk.Data) > int(c.answer.ValueSize) {
		return unavailable("%s sent a chunk that it had not announced", s.address.url)
	}
	c.downloadBytes += len(chunk.Data)
	if !c.abandoned {
		if c.download == nil {
			c.download = make([]byte, 0, c.answer.ValueSize)
		}
		c.download = append(c.download, chunk.Data...)
	}
	if c.downloadBytes == int(c.answer.ValueSize) {
		hitOf(c.answer).Value = c.download
		s.finish(c)
	}
	return nil
}
