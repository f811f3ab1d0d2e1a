package bolt

import (
	"encoding/binary"

	"github.com/tcdn/tcdn/store/internal/record"
)

func (b *buckets) Pauses() map[string]record.Time {
	pauses := map[string]record.Time{}
	for name, since := range b.scan(pauseBucket, nil, nil) {
		pauses[string(name)] = record.Time(binary.BigEndian.Uint64(since))
	}
	return pauses
}

func (b *buckets) applyPauses(pauses map[string]record.Time) (err error) {
	for name, since := range pauses {
		if since == 0 {
			err = b.bucket(pauseBucket).Delete([]byte(name))
		} else {
			err = b.bucket(pauseBucket).Put([]byte(name), key{}.time(since))
		}
		if err != nil {
			return err
		}
	}
	return nil
}
