package etcdapi

import (
	"context"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"net"
	"slices"
	"strings"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"

	"github.com/seemore-smr/seemore/cluster"
)

// hashID makes a member id from a replica's id, or the cluster's from -1. It is never zero, which means none.
func hashID(id cluster.ID, replica int) uint64 {
	sum := sha256.Sum256(binary.BigEndian.AppendUint64(id[:], uint64(replica)))
	return binary.BigEndian.Uint64(sum[:]) | 1
}

// clientURL names a listener. One on all interfaces goes by the host at which peers reach the replica.
func clientURL(listener net.Addr, peerAddress string, secure bool) string {
	address := listener.String()
	if tcp, ok := listener.(*net.TCPAddr); ok && tcp.IP.IsUnspecified() {
		if host, _, err := net.SplitHostPort(peerAddress); err == nil {
			address = net.JoinHostPort(host, fmt.Sprint(tcp.Port))
		}
	}
	if secure {
		return "https://" + address
	}
	return "http://" + address
}

// leaderOf returns the id of the replica that clients are told leads. Tools look for it among their
// endpoints, so in place of a public primary it is the private replica that started the view.
func leaderOf(members cluster.Config, view int64, primary int) int {
	private := members.Replicas[:members.Shape().Private]
	if len(private) == 0 || slices.ContainsFunc(private, func(r cluster.Replica) bool { return r.ID == primary }) {
		return primary
	}
	return private[view%int64(len(private))].ID
}

var errMembership = notServed("the membership is changed with `seemore member`")

type clusterService struct {
	pb.UnsafeClusterServer
	*Server
}

func (s clusterService) MemberList(ctx context.Context, r *pb.MemberListRequest) (*pb.MemberListResponse, error) {
	if r.Linearizable {
		if err := s.barrier(ctx); err != nil {
			return nil, err
		}
	}
	response, published := &pb.MemberListResponse{Header: s.header(0)}, s.store.Status().Members
	for _, replica := range s.replica.Position().Members.Replicas {
		member := &pb.Member{
			ID:   hashID(s.opts.Cluster.ID, replica.ID),
			Name: fmt.Sprintf("replica-%d", replica.ID), PeerURLs: []string{"https://" + replica.Address},
		}
		if member.ID == s.memberID {
			member.ClientURLs = s.opts.ClientURLs
		} else if urls := advertised(published, member.ID); urls != "" && replica.Trust == cluster.Private {
			member.ClientURLs = strings.Split(strings.ToValidUTF8(urls, ""), ",")
		}
		response.Members = append(response.Members, member)
	}
	return response, nil
}

func (clusterService) MemberAdd(context.Context, *pb.MemberAddRequest) (*pb.MemberAddResponse, error) {
	return nil, errMembership
}

func (clusterService) MemberRemove(context.Context, *pb.MemberRemoveRequest) (*pb.MemberRemoveResponse, error) {
	return nil, errMembership
}

func (clusterService) MemberUpdate(context.Context, *pb.MemberUpdateRequest) (*pb.MemberUpdateResponse, error) {
	return nil, errMembership
}

func (clusterService) MemberPromote(context.Context, *pb.MemberPromoteRequest) (*pb.MemberPromoteResponse, error) {
	return nil, errMembership
}
