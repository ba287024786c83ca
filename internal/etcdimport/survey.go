package etcdimport

import (
	"context"
	"errors"
	"fmt"
	"slices"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/mvccpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/seemore-smr/seemore/internal/mvcc"
)

// etcd limits a page by keys, not by bytes, so each page's size sets the next one's limit.
const (
	wantedPageBytes = 4 << 20
	maxPageBytes    = 64 << 20
	firstPageKeys   = 16
	maxPageKeys     = 10_000
)

// ErrCompacted means that etcd dropped the revision while it was being read.
var ErrCompacted = errors.New("etcd was compacted during the copy: stop its writers or its compaction, and import again")

// Survey is what etcd holds at one revision.
type Survey struct {
	Revision int64
	// Keys counts the keys, and Bytes their length with that of their values.
	Keys, Bytes int64
	// Large says that some key with its value is more than a cluster of format 1 takes.
	Large bool
	// Leases has each lease's granted time to live, by its id.
	Leases map[int64]int64
	Users  Users
}

// Survey reads everything once, and keeps only the users and the leases: a snapshot lists them before its keys.
func (s *Source) Survey(ctx context.Context) (survey Survey, err error) {
	if survey.Revision, err = s.Revision(ctx); err != nil {
		return Survey{}, err
	}
	if survey.Leases, err = s.leases(ctx); err != nil {
		return Survey{}, fmt.Errorf("reading etcd's leases: %w", err)
	}
	if survey.Users, err = s.users(ctx); err != nil {
		return Survey{}, fmt.Errorf("reading etcd's users and roles: %w", err)
	}
	err = s.scan(ctx, survey.Revision, func(kv *mvccpb.KeyValue) error {
		survey.Keys++
		survey.Large = survey.Large || len(kv.Key)+len(kv.Value) > mvcc.MaxOpBytes
		survey.Bytes += int64(len(kv.Key) + len(kv.Value))
		// Leases have no history. One that has ended since the revision ends here too, soon after the start.
		if _, known := survey.Leases[kv.Lease]; !known && kv.Lease != 0 {
			survey.Leases[kv.Lease] = mvcc.MinTTL
		}
		return nil
	})
	return survey, err
}

func (s *Source) leases(ctx context.Context) (map[int64]int64, error) {
	client := pb.NewLeaseClient(s.conn)
	list, err := client.LeaseLeases(ctx, &pb.LeaseLeasesRequest{})
	if err != nil {
		return nil, err
	}
	leases := make(map[int64]int64, len(list.Leases))
	for _, lease := range list.Leases {
		answer, err := client.LeaseTimeToLive(ctx, &pb.LeaseTimeToLiveRequest{ID: lease.ID})
		if err != nil {
			return nil, err
		}
		if answer.GrantedTTL > 0 && lease.ID != 0 {
			leases[lease.ID] = min(max(answer.GrantedTTL, mvcc.MinTTL), mvcc.MaxTTL)
		}
	}
	return leases, nil
}

// scan visits every key at a revision, in order.
func (s *Source) scan(ctx context.Context, revision int64, visit func(*mvccpb.KeyValue) error) error {
	request := &pb.RangeRequest{Key: []byte{0}, RangeEnd: []byte{0}, Revision: revision, Limit: firstPageKeys}
	for {
		page, err := s.page(ctx, request)
		if err != nil {
			return err
		}
		size := int64(1)
		for _, kv := range page.Kvs {
			if err := check(kv, request.Key, revision); err != nil {
				return err
			}
			if err := visit(kv); err != nil {
				return err
			}
			size += int64(len(kv.Key) + len(kv.Value))
			request.Key = append(slices.Clip(kv.Key), 0)
		}
		if !page.More {
			return nil
		}
		if len(page.Kvs) == 0 {
			return errors.New("etcd says that there are more keys, and sends none")
		}
		request.Limit = max(1, min(request.Limit*wantedPageBytes/size, 4*request.Limit, maxPageKeys))
	}
}

// page lowers the request's limit until the answer fits.
func (s *Source) page(ctx context.Context, request *pb.RangeRequest) (*pb.RangeResponse, error) {
	for {
		page, err := pb.NewKVClient(s.conn).Range(ctx, request)
		switch {
		case err == nil:
			return page, nil
		case errors.Is(rpctypes.Error(err), rpctypes.ErrCompacted):
			return nil, ErrCompacted
		case status.Code(err) != codes.ResourceExhausted || request.Limit == 1:
			return nil, fmt.Errorf("reading etcd's keys: %w", err)
		}
		request.Limit = max(1, request.Limit/8)
	}
}

// check refuses a key with which the new replicas could not start.
func check(kv *mvccpb.KeyValue, from []byte, revision int64) error {
	switch size := len(kv.Key) + len(kv.Value); {
	case size > mvcc.MaxAssembledBytes:
		return fmt.Errorf("key %.80q has %d bytes with its value, and the limit is %d", kv.Key, size, mvcc.MaxAssembledBytes)
	case string(kv.Key) == importKey:
		return fmt.Errorf("key %q is reserved for the import: delete it first", kv.Key)
	case string(kv.Key) < string(from) || kv.ModRevision < 2 || kv.ModRevision > revision || kv.Version < 1:
		return fmt.Errorf("etcd sent key %.80q out of order, or not as of revision %d", kv.Key, revision)
	}
	return nil
}
