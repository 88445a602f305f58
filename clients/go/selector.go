package oncecache

import (
	pb "github.com/oncecache/oncecache/clients/go/gen/oncecache/v1"
	"github.com/oncecache/oncecache/clients/go/internal/mirror"
)

// Selector picks entries. Set exactly one field. All are plain text: no character is a wildcard.
type Selector struct {
	Key     string
	Prefix  string
	Tag     string
	Subject string
	All     bool
}

// request returns the selector in the coordinator's terms and in the mirror's.
func (s Selector) request() (*pb.InvalidateRequest, mirror.Selector, error) {
	request := &pb.InvalidateRequest{}
	var selected mirror.Selector
	switch s {
	case Selector{}:
		return nil, selected, invalid("the selector is empty: set one of Key, Prefix, Tag, Subject and All")
	case Selector{Key: s.Key}:
		request.Selector = &pb.InvalidateRequest_Key{Key: s.Key}
		selected = mirror.Selector{Kind: mirror.Key, Value: s.Key}
	case Selector{Prefix: s.Prefix}:
		request.Selector = &pb.InvalidateRequest_Prefix{Prefix: s.Prefix}
		selected = mirror.Selector{Kind: mirror.Prefix, Value: s.Prefix}
	case Selector{Tag: s.Tag}:
		request.Selector = &pb.InvalidateRequest_Tag{Tag: s.Tag}
		selected = mirror.Selector{Kind: mirror.Tag, Value: s.Tag}
	case Selector{Subject: s.Subject}:
		request.Selector = &pb.InvalidateRequest_Subject{Subject: s.Subject}
		selected = mirror.Selector{Kind: mirror.Subject, Value: s.Subject}
	case Selector{All: true}:
		request.Selector = &pb.InvalidateRequest_All{All: true}
		selected = mirror.Selector{Kind: mirror.All}
	default:
		return nil, selected, invalid("the selector must set only one of Key, Prefix, Tag, Subject and All")
	}
	return request, selected, nil
}

func publicSelector(selected mirror.Selector) Selector {
	switch selected.Kind {
	case mirror.Key:
		return Selector{Key: selected.Value}
	case mirror.Prefix:
		return Selector{Prefix: selected.Value}
	case mirror.Tag:
		return Selector{Tag: selected.Value}
	case mirror.Subject:
		return Selector{Subject: selected.Value}
	}
	return Selector{All: true}
}
