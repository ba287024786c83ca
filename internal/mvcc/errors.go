package mvcc

import "fmt"

// Error is the reason why the store refused an operation, which then changed nothing.
// The numbers are part of the result format.
type Error uint8

// The reasons for a refusal.
const (
	ErrMalformed Error = iota + 1
	ErrNewerFormat
	ErrEmptyKey
	ErrKeyNotFound
	ErrValueProvided
	ErrLeaseProvided
	ErrTooManyOps
	ErrDuplicateKey
	ErrInvalidSort
	ErrCompacted
	ErrFutureRevision
	ErrNoSpace
	ErrCorrupt
	ErrLeaseNotFound
	ErrLeaseExists
	ErrTTLTooLarge
	ErrResultTooLarge
	ErrTooMuchWork
	ErrNotReadOnly
	ErrTableFull
	ErrPartsMissing
	ErrNotReady
)

var errorTexts = map[Error]string{
	ErrMalformed:      "the operation is malformed",
	ErrNewerFormat:    "the format is from a newer release",
	ErrEmptyKey:       "the key is empty",
	ErrKeyNotFound:    "the key does not exist",
	ErrValueProvided:  "a put that keeps the value also gives one",
	ErrLeaseProvided:  "a put that keeps the lease also gives one",
	ErrTooManyOps:     "the transaction has too many operations",
	ErrDuplicateKey:   "the transaction writes a key twice",
	ErrInvalidSort:    "the sort option is invalid",
	ErrCompacted:      "the revision has been compacted",
	ErrFutureRevision: "the revision is in the future",
	ErrNoSpace:        "the store has reached its quota: delete keys, compact the history, and clear the alarm if one is raised",
	ErrCorrupt:        "the corruption alarm is raised",
	ErrLeaseNotFound:  "the lease does not exist",
	ErrLeaseExists:    "the lease already exists",
	ErrTTLTooLarge:    "the lease's time to live is too long",
	ErrResultTooLarge: "the answer would be too large: ask for fewer keys at a time",
	ErrTooMuchWork:    "the transaction would scan the store too many times: split it",
	ErrNotReadOnly:    "a query may not write",
	ErrPartsMissing:   "a part of the large operation was lost, and it did not run",
	ErrNotReady:       "the replica has not caught up with the cluster since it started",
	ErrTableFull:      "too many alarms or members are recorded",
}

func (e Error) Error() string {
	if text, ok := errorTexts[e]; ok {
		return text
	}
	return fmt.Sprintf("the store refused the operation with code %d", uint8(e))
}
