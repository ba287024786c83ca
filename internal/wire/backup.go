package wire

// MaxBackupPartBytes bounds one part of a backup.
const MaxBackupPartBytes = 256 << 10

// BackupAsk asks a private replica for a backup file, on a connection that is used for nothing else.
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
