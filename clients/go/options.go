package oncecache

import (
	"math/rand/v2"
	"slices"
	"time"

	"google.golang.org/protobuf/types/known/durationpb"
)

// callKind is a set of calls.
type callKind int

const (
	inGetOrCompute callKind = 1 << iota
	inAcquire
	inPublish
	inFail
	inUnshare
	inGet
	inSet
	inInvalidate
)

// Option adjusts one call. A call refuses an option that does not apply to it, and ignores the zero Option.
type Option struct {
	name  string
	calls callKind
	// apply takes and returns a value, so that the options stay on the stack during a mirror hit.
	apply func(Option, options) options

	text     string
	tags     []string
	data     []byte
	duration time.Duration
	share    float64
}

type options struct {
	ttl, staleWhileRevalidate, staleIfError, errorTTL time.Duration
	ttlJitter                                         float64
	tags                                              []string
	subject, fingerprint                              string
	failureData                                       []byte
	force, ifAbsent, waitForMirrors                   bool
}

const (
	inWrites = inGetOrCompute | inAcquire | inPublish | inSet
	inKeyed  = inGetOrCompute | inAcquire | inGet | inSet
)

// TTL makes the entry expire. Without it, or with 0, the entry never does.
func TTL(ttl time.Duration) Option {
	apply := func(given Option, o options) options { o.ttl = given.duration; return o }
	return Option{name: "TTL", calls: inWrites, apply: apply, duration: ttl}
}

// TTLJitter shortens the TTL by a random share of itself, up to this one (0 to 1).
func TTLJitter(share float64) Option {
	apply := func(given Option, o options) options { o.ttlJitter = given.share; return o }
	return Option{name: "TTLJitter", calls: inWrites, apply: apply, share: share}
}

// Tags labels the entry, for [Selector.Tag]. Tags given to Publish are added to those given to Acquire.
func Tags(tags ...string) Option {
	apply := func(given Option, o options) options { o.tags = slices.Concat(o.tags, given.tags); return o }
	return Option{name: "Tags", calls: inWrites, apply: apply, tags: tags}
}

// Subject puts the entry in a group that is invalidated when its fingerprint changes.
func Subject(subject string) Option {
	apply := func(given Option, o options) options { o.subject = given.text; return o }
	return Option{name: "Subject", calls: inKeyed, apply: apply, text: subject}
}

// Fingerprint states what the call works from, and needs [Subject]. If the subject has another fingerprint, nothing is
// served or stored.
func Fingerprint(fingerprint string) Option {
	apply := func(given Option, o options) options { o.fingerprint = given.text; return o }
	return Option{name: "Fingerprint", calls: inKeyed, apply: apply, text: fingerprint}
}

// StaleWhileRevalidate serves the old value for this long past its TTL, while one caller in the fleet refreshes it.
func StaleWhileRevalidate(window time.Duration) Option {
	apply := func(given Option, o options) options { o.staleWhileRevalidate = given.duration; return o }
	return Option{name: "StaleWhileRevalidate", calls: inGetOrCompute | inSet, apply: apply, duration: window}
}

// StaleIfError serves the old value for this long past its TTL, when computing a new one fails.
func StaleIfError(window time.Duration) Option {
	apply := func(given Option, o options) options { o.staleIfError = given.duration; return o }
	return Option{name: "StaleIfError", calls: inGetOrCompute | inSet, apply: apply, duration: window}
}

// Force computes again and replaces the entry.
func Force() Option {
	apply := func(_ Option, o options) options { o.force = true; return o }
	return Option{name: "Force", calls: inGetOrCompute | inAcquire, apply: apply}
}

// IfAbsent makes Set store only if the key has no live entry.
func IfAbsent() Option {
	apply := func(_ Option, o options) options { o.ifAbsent = true; return o }
	return Option{name: "IfAbsent", calls: inSet, apply: apply}
}

// WaitForMirrors makes a write return only when no mirror in any process can serve the older value.
func WaitForMirrors() Option {
	apply := func(_ Option, o options) options { o.waitForMirrors = true; return o }
	return Option{name: "WaitForMirrors", calls: inSet | inInvalidate, apply: apply}
}

// ErrorTTL makes Fail or Unshare give later callers the same answer for this long.
func ErrorTTL(ttl time.Duration) Option {
	apply := func(given Option, o options) options { o.errorTTL = given.duration; return o }
	return Option{name: "ErrorTTL", calls: inFail | inUnshare, apply: apply, duration: ttl}
}

// FailureData makes Fail pass up to 64 KiB to the waiters, who find it in [Error.Data].
func FailureData(data []byte) Option {
	apply := func(given Option, o options) options { o.failureData = given.data; return o }
	return Option{name: "FailureData", calls: inFail, apply: apply, data: data}
}

// with applies a call's options on top of these, and checks the result.
func (o options) with(call callKind, given []Option) (options, error) {
	for i := range given {
		option := &given[i]
		switch {
		case option.apply == nil:
			continue
		case option.calls&call == 0:
			return o, invalid("the option %s does not apply to this call", option.name)
		case option.duration < 0:
			return o, invalid("%s must not be negative: got %s", option.name, option.duration)
		}
		o = option.apply(*option, o)
	}
	switch {
	case !(o.ttlJitter >= 0 && o.ttlJitter <= 1):
		return o, invalid("TTLJitter must be from 0 to 1: got %v", o.ttlJitter)
	case slices.Contains(o.tags, ""):
		return o, invalid("a tag must not be empty")
	case o.fingerprint != "" && o.subject == "":
		return o, invalid("Fingerprint needs a Subject")
	case len(o.failureData) > maxFailureDataBytes:
		return o, invalid("FailureData is %d bytes, over the limit of %d", len(o.failureData), maxFailureDataBytes)
	}
	return o, nil
}

// jitteredTTL is in whole milliseconds, as the coordinator keeps it. It is never 0 for an entry that should expire.
func (o *options) jitteredTTL() time.Duration {
	if o.ttl == 0 {
		return 0
	}
	ttl := o.ttl - time.Duration(float64(o.ttl)*o.ttlJitter*rand.Float64())
	return max(ttl.Truncate(time.Millisecond), time.Millisecond)
}

func (o *options) keepStale() *durationpb.Duration {
	return optionalDuration(max(o.staleWhileRevalidate, o.staleIfError))
}

func optionalDuration(duration time.Duration) *durationpb.Duration {
	if duration == 0 {
		return nil
	}
	return durationpb.New(duration)
}
