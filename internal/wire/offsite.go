package wire

// OffSiteAsk asks a private replica to answer once every write that has been acknowledged so far is
// off site. A connection has one such question at a time, and a later one replaces it.
type OffSiteAsk struct{ Sequence uint64 }

func (m *OffSiteAsk) fields(c *codec) { u64(c, &m.Sequence) }

// OffSiteAnswer says that the writes are off site, unless NeedsUpgrade is set.
type OffSiteAnswer struct {
	Sequence     uint64
	NeedsUpgrade bool // in format 1, public replicas do not say what they have synced
}

func (m *OffSiteAnswer) fields(c *codec) {
	u64(c, &m.Sequence)
	c.flag(&m.NeedsUpgrade)
}
