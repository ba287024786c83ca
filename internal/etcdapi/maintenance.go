package etcdapi

import (
	"context"
	"hash/crc32"
	"runtime/debug"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"

	"github.com/seemore-smr/seemore/internal/mvcc"
)

// The release of etcd whose behaviour is served. Clients parse these and choose features by them.
const (
	etcdVersion        = "3.7.4"
	etcdClusterVersion = "3.7.0"
)

// emptyStoreBytes is added to the reported size, which tools expect to be positive.
const emptyStoreBytes = 4096

type maintenanceService struct {
	pb.UnsafeMaintenanceServer
	*Server
}

func (s maintenanceService) Status(context.Context, *pb.StatusRequest) (*pb.StatusResponse, error) {
	s.quorum.doubted.Store(true)
	position, store := s.quorum.refresh(), s.store.Status()
	header := s.header(store.Revision)
	response := &pb.StatusResponse{
		Header: header, Version: etcdVersion, StorageVersion: etcdClusterVersion,
		DbSize: emptyStoreBytes + store.Size, DbSizeInUse: emptyStoreBytes + store.Size, DbSizeQuota: store.Quota,
		RaftTerm: header.RaftTerm, RaftIndex: position.Executed, RaftAppliedIndex: position.Executed,
		DowngradeInfo: &pb.DowngradeInfo{},
	}
	if position.Primary < 0 || s.quorum.lost.Load() {
		response.Errors = append(response.Errors, rpctypes.ErrNoLeader.Error())
	} else {
		response.Leader = hashID(s.opts.Cluster.ID, leaderOf(position.Members, position.View, position.Primary))
	}
	for _, alarm := range store.Alarms {
		response.Errors = append(response.Errors, fromAlarm(alarm).String())
	}
	return response, nil
}

func fromAlarm(a mvcc.Alarm) *pb.AlarmMember {
	return &pb.AlarmMember{MemberID: a.Member, Alarm: pb.AlarmType(a.Kind)}
}

func (s maintenanceService) Alarm(ctx context.Context, r *pb.AlarmRequest) (*pb.AlarmResponse, error) {
	response := &pb.AlarmResponse{}
	alarm := mvcc.Alarm{Member: r.MemberID, Kind: mvcc.AlarmKind(narrow(r.Alarm))}
	if r.Action != pb.AlarmRequest_GET {
		if err := s.require(ctx, rootOnly); err != nil {
			return nil, err
		}
	}
	switch {
	case r.Action == pb.AlarmRequest_GET:
		if err := s.barrier(ctx); err != nil {
			return nil, err
		}
		for _, raised := range s.store.Status().Alarms {
			if r.Alarm == pb.AlarmType_NONE || raised.Kind == alarm.Kind {
				response.Alarms = append(response.Alarms, fromAlarm(raised))
			}
		}
	case r.Action != pb.AlarmRequest_ACTIVATE && r.Action != pb.AlarmRequest_DEACTIVATE:
		return nil, storeError(mvcc.ErrMalformed)
	case r.Alarm != pb.AlarmType_NONE:
		result, err := s.write(ctx, &mvcc.SetAlarm{Alarm: alarm, Raised: r.Action == pb.AlarmRequest_ACTIVATE})
		if err != nil {
			return nil, err
		}
		if result.Count > 0 {
			response.Alarms = append(response.Alarms, fromAlarm(alarm))
		}
	}
	response.Header = s.currentHeader()
	return response, nil
}

// Defragment has no file to rewrite. It hands the memory that compactions have released back to the system.
func (s maintenanceService) Defragment(ctx context.Context, _ *pb.DefragmentRequest) (*pb.DefragmentResponse, error) {
	if err := s.awaitSweep(ctx); err != nil {
		return nil, err
	}
	debug.FreeOSMemory()
	return &pb.DefragmentResponse{}, nil
}

func (s maintenanceService) Hash(context.Context, *pb.HashRequest) (*pb.HashResponse, error) {
	// A snapshot ends in its own Castagnoli checksum, which would make that sum of it a constant.
	view, sum := s.store.View(), crc32.NewIEEE()
	if _, err := view.WriteTo(sum); err != nil {
		return nil, storeError(err)
	}
	return &pb.HashResponse{Header: s.header(view.Revision()), Hash: sum.Sum32()}, nil
}

func (s maintenanceService) HashKV(_ context.Context, r *pb.HashKVRequest) (*pb.HashKVResponse, error) {
	view := s.store.View()
	sum, through, err := view.Hash(r.Revision)
	if err != nil {
		return nil, storeError(err)
	}
	return &pb.HashKVResponse{Header: s.header(view.Revision()), Hash: sum, CompactRevision: view.Compacted(), HashRevision: through}, nil
}

func (s maintenanceService) Snapshot(_ *pb.SnapshotRequest, client pb.Maintenance_SnapshotServer) error {
	if err := s.barrier(client.Context()); err != nil {
		return err
	}
	view := s.store.View()
	if err := judge(client.Context(), view.Auth(), rootOnly); err != nil {
		return err
	}
	return writeBackup(s.holder.ForBackup(view), s.members().Format, func(blob []byte, remaining int64) error {
		return client.Send(&pb.SnapshotResponse{
			Header: s.header(view.Revision()), Blob: blob, RemainingBytes: uint64(remaining), Version: etcdClusterVersion,
		})
	})
}

func (maintenanceService) MoveLeader(context.Context, *pb.MoveLeaderRequest) (*pb.MoveLeaderResponse, error) {
	return nil, notServed("a primary hands over when its `seemore serve` gets SIGTERM, and `seemore mode` moves it between the clouds")
}

func (maintenanceService) Downgrade(context.Context, *pb.DowngradeRequest) (*pb.DowngradeResponse, error) {
	return nil, notServed("the data is not in etcd's format; `seemore version` shows the release")
}
