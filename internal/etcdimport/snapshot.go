package etcdimport

import (
	"bufio"
	"cmp"
	"context"
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"io"
	"maps"
	"slices"

	"go.etcd.io/etcd/api/v3/mvccpb"

	"github.com/seemore-smr/seemore/internal/auth"
	"github.com/seemore-smr/seemore/internal/mvcc"
)

// snapshotMagic begins a snapshot of the store.
const snapshotMagic = "SMRKV"

// importKey is deleted by the revision that stands for the import, since every revision has a change.
const importKey = "\x00seemore-import"

// Copy writes the surveyed revision as a snapshot of the store, and the keys and values to progress.
//
// The store is one revision further on, and compacted there. So a watcher that has seen all of
// etcd's changes goes on, and any other is told of the compaction rather than miss one.
func (s *Source) Copy(ctx context.Context, survey Survey, to, progress io.Writer) error {
	sum, out := crc32.New(crc32.MakeTable(crc32.Castagnoli)), bufio.NewWriter(to)
	body, revision := io.MultiWriter(out, sum), survey.Revision+1
	head := mvcc.AppendAuthSection(nil, cmp.Or(survey.Users.State, auth.New()))
	if _, err := body.Write(append(head, tables(revision, survey.Leases, survey.Large)...)); err != nil {
		return err
	}
	var keys int64
	var buf []byte
	err := s.scan(ctx, survey.Revision, func(kv *mvccpb.KeyValue) error {
		keys++
		buf = appendRecord(buf[:0], kv)
		_, _ = progress.Write(buf[len(buf)-len(kv.Key)-len(kv.Value):]) // a broken terminal is no reason to stop
		_, err := body.Write(buf)
		return err
	})
	if err != nil {
		return err
	}
	if keys != survey.Keys {
		return fmt.Errorf("etcd had %d keys at revision %d, and now has %d there", survey.Keys, survey.Revision, keys)
	}
	if _, err := body.Write(append(appendRecord(nil, &mvccpb.KeyValue{Key: []byte(importKey), ModRevision: revision}), 0)); err != nil {
		return err
	}
	if err := binary.Write(out, binary.LittleEndian, sum.Sum32()); err != nil {
		return err
	}
	return out.Flush()
}

// tables uses version 1, which every release reads, unless there are large values.
func tables(revision int64, leases map[int64]int64, large bool) []byte {
	version, version2Tables := byte(1), []byte(nil)
	if large {
		version, version2Tables = 2, []byte{0, 0, 0, 0} // no renewers lost or listed, no lapses and no uploads
	}
	b := appendInts(append([]byte(snapshotMagic), version), revision, revision)
	b = binary.AppendUvarint(b, uint64(len(leases)))   // the last stamp
	b = append(appendInts(b, mvcc.DefaultQuota), 0, 0) // no alarms and no members
	b = binary.AppendUvarint(b, uint64(len(leases)))
	for i, id := range slices.Sorted(maps.Keys(leases)) {
		b = binary.AppendUvarint(appendInts(b, id, leases[id]), uint64(i+1))
		b = appendInts(b, 0) // no slack
	}
	return append(b, version2Tables...)
}

func appendRecord(b []byte, kv *mvccpb.KeyValue) []byte {
	b = binary.AppendUvarint(binary.AppendUvarint(b, uint64(len(kv.Key))), uint64(len(kv.Value)))
	b = appendInts(b, kv.ModRevision, kv.CreateRevision, kv.Version, kv.Lease)
	return append(append(b, kv.Key...), kv.Value...)
}

func appendInts(b []byte, numbers ...int64) []byte {
	for _, n := range numbers {
		b = binary.AppendVarint(b, n)
	}
	return b
}
