package etcdcompat

import (
	"context"
	"fmt"
	"testing"

	"k8s.io/apiserver/pkg/features"
	"k8s.io/apiserver/pkg/storage/etcd3"
	suite "k8s.io/apiserver/pkg/storage/testing"
	"k8s.io/apiserver/pkg/util/feature"
	"k8s.io/component-base/featuregate"
)

// Between them these tests call every RunTest, RunOptional, RunWatch and RunSend function of the suite.

func TestKubernetesStorage(t *testing.T) {
	tests := map[string]storeTest{
		"RunTestCreate": func(ctx context.Context, t *testing.T, s *podStore) {
			suite.RunTestCreate(ctx, t, s, s.checkStored)
		},
		"RunTestGuaranteedUpdate": func(ctx context.Context, t *testing.T, s *podStore) {
			suite.RunTestGuaranteedUpdate(ctx, t, s, s.checkStored)
		},
		"RunTestGetListNonRecursive": func(ctx context.Context, t *testing.T, s *podStore) {
			suite.RunTestGetListNonRecursive(ctx, t, s.advance, s)
		},
		"RunTestListContinuation": func(ctx context.Context, t *testing.T, s *podStore) {
			suite.RunTestListContinuation(ctx, t, s, s.checkCalls)
		},
		"RunTestListContinuationWithFilter": func(ctx context.Context, t *testing.T, s *podStore) {
			suite.RunTestListContinuationWithFilter(ctx, t, s, s.checkCalls)
		},
		"RunTestListInconsistentContinuation": func(ctx context.Context, t *testing.T, s *podStore) {
			suite.RunTestListInconsistentContinuation(ctx, t, s, s.compact)
		},
		"RunTestCompactRevision": func(ctx context.Context, t *testing.T, s *podStore) {
			suite.RunTestCompactRevision(ctx, t, s, s.advance, s.compact)
		},
		"RunTestStats": func(ctx context.Context, t *testing.T, s *podStore) {
			suite.RunTestStats(ctx, t, s, s.codec, s.prefix, false)
		},
		"RunTestStats with sizes": func(ctx context.Context, t *testing.T, s *podStore) {
			check(t, s.EnableResourceSizeEstimation(s.keys))
			suite.RunTestStats(ctx, t, s, s.codec, s.prefix, true)
		},
		"RunTestWatchFromZero": func(ctx context.Context, t *testing.T, s *podStore) {
			suite.RunTestWatchFromZero(ctx, t, s, s.compact)
		},
		"RunOptionalTestProgressNotify": func(ctx context.Context, t *testing.T, s *podStore) {
			suite.RunOptionalTestProgressNotify(ctx, t, s, s.advance)
		},
		"RunTestWatchDispatchBookmarkEvents": func(ctx context.Context, t *testing.T, s *podStore) {
			suite.RunTestWatchDispatchBookmarkEvents(ctx, t, s, false)
		},
		"RunTestOptionalWatchBookmarksWithCorrectResourceVersion": func(ctx context.Context, t *testing.T, s *podStore) {
			suite.RunTestOptionalWatchBookmarksWithCorrectResourceVersion(ctx, t, s.withCache(t))
		},
	}
	with(tests,
		suite.RunTestCreateWithTTL, suite.RunTestCreateWithKeyExist, suite.RunTestGet, suite.RunTestUnconditionalDelete,
		suite.RunTestConditionalDelete, suite.RunTestDeleteWithSuggestion, suite.RunTestDeleteWithSuggestionAndConflict,
		suite.RunTestDeleteWithConflict, suite.RunTestDeleteWithSuggestionOfDeletedObject,
		suite.RunTestValidateDeletionWithSuggestion, suite.RunTestValidateDeletionWithOnlySuggestionValid,
		suite.RunTestPreconditionalDeleteWithSuggestion, suite.RunTestPreconditionalDeleteWithOnlySuggestionPass,
		suite.RunTestGetListRecursivePrefix, suite.RunTestGuaranteedUpdateWithTTL,
		suite.RunTestGuaranteedUpdateWithConflict, suite.RunTestGuaranteedUpdateWithSuggestionAndConflict,
		suite.RunTestListPaging, suite.RunTestNamespaceScopedList, suite.RunTestKeySchema, suite.RunTestWatch,
		suite.RunTestDeleteTriggerWatch, suite.RunTestWatchFromNonZero, suite.RunTestDelayedWatchDelivery,
		suite.RunTestWatchContextCancel, suite.RunTestWatcherTimeout, suite.RunTestWatchDeleteEventObjectHaveLatestRV,
		suite.RunTestWatchInitializationSignal, suite.RunTestClusterScopedWatch, suite.RunTestNamespaceScopedWatch,
		suite.RunSendInitialEventsBackwardCompatibility,
	)
	with(tests,
		suite.RunTestListResourceVersionMatch, suite.RunTestGuaranteedUpdateChecksStoredData,
		suite.RunTestTransformationFailure, suite.RunTestWatchError, suite.RunWatchErrorIsBlockingFurtherEvents,
	)
	run(t, map[featuregate.Feature]bool{features.ListFromCacheSnapshot: true}, tests)
}

func TestKubernetesListsWithAndWithoutRangeStream(t *testing.T) {
	tests := with(map[string]storeTest{
		"RunTestList": func(ctx context.Context, t *testing.T, s *podStore) {
			suite.RunTestList(ctx, t, s, s.compact, false, s.lists)
			if streamed := s.reads.GetStreamReadsAndReset() > 0; streamed != feature.DefaultFeatureGate.Enabled(features.EtcdRangeStream) {
				t.Errorf("RangeStream was used: %v", streamed)
			}
		},
		"RunTestConsistentList": func(ctx context.Context, t *testing.T, s *podStore) {
			suite.RunTestConsistentList(ctx, t, s, s.advance, false, true, false)
		},
	}, suite.RunWatchSemantics, suite.RunWatchSemanticInitialEventsExtended, suite.RunWatchListMatchSingle)
	for _, on := range []bool{false, true} {
		t.Run(fmt.Sprint(on), func(t *testing.T) { run(t, map[featuregate.Feature]bool{features.EtcdRangeStream: on}, tests) })
	}
}

func TestKubernetesCorruptObjects(t *testing.T) {
	run(t, map[featuregate.Feature]bool{features.AllowUnsafeMalformedObjectDeletion: true}, map[string]storeTest{
		"RunTestDeleteWithConflictAndMissingExpectedTransformOrDecodeError": func(ctx context.Context, t *testing.T, s *podStore) {
			suite.RunTestDeleteWithConflictAndMissingExpectedTransformOrDecodeError(ctx, t, s, s.codec.failing.Store)
		},
		"RunTestDeleteExpectedTransformOrDecodeError": func(ctx context.Context, t *testing.T, s *podStore) {
			suite.RunTestDeleteExpectedTransformOrDecodeError(ctx, t, s, s.codec.failing.Store)
		},
		"RunTestDeleteWithSuggestionAndMissingExpectedTransformOrDecodeError": func(ctx context.Context, t *testing.T, s *podStore) {
			suite.RunTestDeleteWithSuggestionAndMissingExpectedTransformOrDecodeError(ctx, t, s)
		},
		"RunTestWatchWithUnsafeDelete": func(ctx context.Context, t *testing.T, s *podStore) {
			suite.RunTestWatchWithUnsafeDelete(ctx, t, s, corruption(ctx))
		},
		"RunTestGetListWithErrorAggregation": func(ctx context.Context, t *testing.T, s *podStore) {
			s.Interface = etcd3.NewStoreWithUnsafeCorruptObjectDeletion(s.Interface, podResource)
			suite.RunTestGetListWithErrorAggregation(ctx, t, s, corruption(ctx))
		},
	})
}

func TestKubernetesWithNewerFeaturesOff(t *testing.T) {
	run(t, map[featuregate.Feature]bool{features.AllowUnsafeMalformedObjectDeletion: false, features.ListFromCacheSnapshot: false}, map[string]storeTest{
		"RunTestListPaginationRareObject": func(ctx context.Context, t *testing.T, s *podStore) {
			suite.RunTestListPaginationRareObject(ctx, t, s, s.checkCalls)
		},
		"RunTestGetListWithoutErrorAggregation": func(ctx context.Context, t *testing.T, s *podStore) {
			suite.RunTestGetListWithoutErrorAggregation(ctx, t, s, corruption(ctx))
		},
	})
}
