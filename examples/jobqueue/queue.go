// Package jobqueue is a replicated job queue with deadlines and rights. A worker that takes a job
// must finish it in time, or it goes back to the queue. The deadline rests on the cluster's agreed
// time and the rights on the names of the callers' keys, so no worker's word is taken for either.
package jobqueue

import (
	"bytes"
	"encoding/json"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/seemore-smr/seemore"
)

// Job is a piece of work. While a worker has it, it has a deadline.
type Job struct {
	ID       uint64
	Payload  string
	Limit    time.Duration // how long a worker may take
	Worker   string
	Deadline time.Time
}

// Request is an operation: "add" with a Payload and a Limit, "take", or "finish" with an ID.
type Request struct {
	Do string
	Job
}

// Response is an operation's result: the job that it was about, or why there is none.
type Response struct {
	Job     Job
	Refusal string
}

// rights says how the name of a key must begin for each operation. Name a key with
// "seemore member add client --out worker-1".
var rights = map[string]string{"add": "producer", "take": "worker", "finish": "worker"}

// Queue is the state machine. The zero value is empty.
type Queue struct{ jobs []Job } // oldest first

// Apply is never called, since the queue has ApplyEntry.
func (q *Queue) Apply(op []byte) []byte { return q.ApplyEntry(seemore.Entry{Op: op}) }

// ApplyEntry runs a Request, and returns a Response.
func (q *Queue) ApplyEntry(entry seemore.Entry) []byte {
	result, _ := json.Marshal(q.run(entry)) // these types always encode
	return result
}

func (q *Queue) run(entry seemore.Entry) Response {
	var r Request
	if err := json.Unmarshal(entry.Op, &r); err != nil || rights[r.Do] == "" {
		return Response{Refusal: "not a request"}
	}
	caller := entry.Caller.Name
	if !strings.HasPrefix(caller, rights[r.Do]) {
		return Response{Refusal: "only a " + rights[r.Do] + " may " + r.Do}
	}
	switch r.Do {
	case "add":
		if r.Limit <= 0 || r.Limit > 24*time.Hour {
			return Response{Refusal: "the limit must be above zero, and at most a day"}
		}
		q.jobs = append(q.jobs, Job{ID: entry.Index, Payload: r.Payload, Limit: r.Limit})
		return Response{Job: q.jobs[len(q.jobs)-1]}
	case "take":
		i := slices.IndexFunc(q.jobs, func(j Job) bool { return j.Worker == "" })
		if i < 0 || entry.Time.IsZero() {
			return Response{Refusal: "no job is ready"}
		}
		q.jobs[i].Worker, q.jobs[i].Deadline = caller, entry.Time.Add(q.jobs[i].Limit)
		return Response{Job: q.jobs[i]}
	}
	i := slices.IndexFunc(q.jobs, func(j Job) bool { return j.ID == r.ID && j.Worker == caller })
	if i < 0 {
		return Response{Refusal: "the job is not yours, or its deadline has passed"}
	}
	finished := q.jobs[i]
	q.jobs = slices.Delete(q.jobs, i, i+1)
	return Response{Job: finished}
}

// NextWake returns the earliest deadline. A long queue would keep these in a heap.
func (q *Queue) NextWake() (next time.Time) {
	for _, j := range q.jobs {
		if j.Worker != "" && (next.IsZero() || j.Deadline.Before(next)) {
			next = j.Deadline
		}
	}
	return next
}

// Wake takes back the jobs whose deadlines have passed.
func (q *Queue) Wake(entry seemore.Entry) {
	for i, j := range q.jobs {
		if j.Worker != "" && !j.Deadline.After(entry.Time) {
			q.jobs[i].Worker, q.jobs[i].Deadline = "", time.Time{}
		}
	}
}

// Query lists the jobs, for anybody with a key.
func (q *Queue) Query([]byte) []byte {
	list, _ := json.Marshal(append([]Job{}, q.jobs...)) // so that none is always [], and never null
	return list
}

// Snapshot captures the jobs.
func (q *Queue) Snapshot() (io.WriterTo, error) { return bytes.NewReader(q.Query(nil)), nil }

// Restore replaces the jobs with a snapshot's.
func (q *Queue) Restore(snapshot io.Reader) error {
	q.jobs = nil
	return json.NewDecoder(snapshot).Decode(&q.jobs)
}
