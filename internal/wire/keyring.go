package wire

import "github.com/seemore-smr/seemore/cluster"

// KeyringAsk is an operator's request to a sealed cluster's private replica for the keyring of
// the next epoch. It changes nothing.
type KeyringAsk struct {
	Sequence uint64
	// Holders are the keys of the next epoch's private replicas.
	Holders []cluster.PublicKey
}

func (m *KeyringAsk) fields(c *codec) {
	u64(c, &m.Sequence)
	list(c, &m.Holders, cluster.MaxReplicas, keyFields)
}

// KeyringOffer answers a KeyringAsk with a fresh data key and all earlier ones, wrapped for the
// holders and the recovery key, or with the reason why not.
type KeyringOffer struct {
	Sequence uint64
	Keyring  []byte
	Refusal  string
}

func (m *KeyringOffer) fields(c *codec) {
	u64(c, &m.Sequence)
	c.bytes(&m.Keyring, MaxMembershipBytes)
	c.text(&m.Refusal, MaxReasonBytes)
}
