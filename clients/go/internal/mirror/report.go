package mirror

import (
	"math"

	pb "github.com/oncecache/oncecache/clients/go/gen/oncecache/v1"
)

const (
	maxReportedKeys = 4096
	// maxReportBytes keeps a report of long keys well under the size of a message.
	maxReportBytes = 512 << 10
)

// report gathers what the mirror served, so that those keys stay in the coordinator's cache.
type report struct {
	// round tells whether an entry is in the report already, without a second look-up on every hit.
	round    uint64
	keys     []string
	keyBytes int
	hits     uint64
	savedMs  uint64
	due      chan struct{}
}

func newReport() report {
	return report{round: 1, due: make(chan struct{}, 1)}
}

func (r *report) full() bool {
	return len(r.keys) >= maxReportedKeys || r.keyBytes >= maxReportBytes
}

func (r *report) count(entry *Entry) {
	r.hits++
	r.savedMs += uint64(entry.ComputeMs)
	if entry.reportedRound == r.round || r.full() {
		return
	}
	entry.reportedRound = r.round
	r.keys = append(r.keys, entry.Key)
	r.keyBytes += len(entry.Key)
	if r.full() {
		select {
		case r.due <- struct{}{}:
		default:
		}
	}
}

// ReportDue signals that the report is full, and should not wait for the next heartbeat.
func (m *Mirror) ReportDue() <-chan struct{} {
	return m.report.due
}

// TakeReport returns what was served since the last report, or nil.
func (m *Mirror) TakeReport() *pb.MirrorReport {
	m.mu.Lock()
	defer m.mu.Unlock()
	r := &m.report
	if r.hits == 0 {
		return nil
	}
	taken := &pb.MirrorReport{Keys: r.keys, Hits: uint32(min(r.hits, math.MaxUint32)), SavedMs: float64(r.savedMs)}
	r.round++
	r.keys, r.keyBytes, r.hits, r.savedMs = nil, 0, 0, 0
	return taken
}
