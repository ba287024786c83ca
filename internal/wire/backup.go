package wire

const (
	// MaxBackupPartBytes bounds one part of a backup.
	MaxBackupPartBytes = 256 << 10
	// MaxBackupParts bounds an offer, at 64 GiB of state.
	MaxBackupParts = 1 << 18
)

// BackupAsk asks a private replica for a backup file, on a connection that is used for nothing else.
// After a BackupOffer it asks for the parts that were offered.
type BackupAsk struct{}

func (*BackupAsk) fields(*codec) {}

// BackupPart is the next bytes of the file, or the reason why there will be no more.
type BackupPart struct {
	TotalBytes uint64
	Data       []byte
	Refusal    string
}

func (m *BackupPart) fields(c *codec) {
	u64(c, &m.TotalBytes)
	c.bytes(&m.Data, MaxBackupPartBytes)
	c.text(&m.Refusal, MaxReasonBytes)
}

// BackupPin asks a replica of a cluster without private ones for its state after the next slot with
// a request from this client of the operator's key. An empty BackupPart says that it is watching.
type BackupPin struct{ Client ClientID }

func (m *BackupPin) fields(c *codec) { c.fixed(m.Client[:]) }

// BackupOffer describes the application's state at the pinned slot. Each part but the last is full.
type BackupOffer struct {
	At        Point
	SizeBytes uint64
	Parts     []Digest
}

func (m *BackupOffer) fields(c *codec) {
	m.At.fields(c)
	u64(c, &m.SizeBytes)
	list(c, &m.Parts, MaxBackupParts, (*Digest).fields)
}
