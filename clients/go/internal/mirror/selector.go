package mirror

import (
	"slices"
	"strings"

	pb "github.com/oncecache/oncecache/clients/go/gen/oncecache/v1"
)

// Kind is what a Selector looks at.
type Kind int

// The zero Kind is none of these, and matches nothing.
const (
	Key Kind = iota + 1
	Prefix
	Tag
	Subject
	All
)

// Selector says which entries an event applies to. Value is empty for All.
type Selector struct {
	Kind  Kind
	Value string
}

// Labels are what selectors match. An empty subject is none.
type Labels struct {
	Key     string
	Tags    []string
	Subject string
}

// Matches reports whether the selector applies to an entry with these labels.
func (s Selector) Matches(labels Labels) bool {
	switch s.Kind {
	case Key:
		return labels.Key == s.Value
	case Prefix:
		return strings.HasPrefix(labels.Key, s.Value)
	case Tag:
		return slices.Contains(labels.Tags, s.Value)
	case Subject:
		return labels.Subject == s.Value
	}
	return s.Kind == All
}

// SelectorOf returns what an event puts out of date: nothing for progress, and everything for a reset or for a kind
// of event or selector from a later release.
func SelectorOf(event *pb.WatchResponse) Selector {
	switch event := event.Event.(type) {
	case *pb.WatchResponse_Progress:
		return Selector{}
	case *pb.WatchResponse_Fingerprint:
		return Selector{Subject, event.Fingerprint.Subject}
	case *pb.WatchResponse_Invalidation:
		switch selector := event.Invalidation.Selector.(type) {
		case *pb.Invalidation_Key:
			return Selector{Key, selector.Key}
		case *pb.Invalidation_Prefix:
			return Selector{Prefix, selector.Prefix}
		case *pb.Invalidation_Tag:
			return Selector{Tag, selector.Tag}
		case *pb.Invalidation_Subject:
			return Selector{Subject, selector.Subject}
		}
	}
	return Selector{Kind: All}
}

// IsReset reports whether events may have been missed. A kind of event from a later release counts as a reset.
func IsReset(event *pb.WatchResponse) bool {
	return event.Event == nil || event.GetReset_() != nil
}
