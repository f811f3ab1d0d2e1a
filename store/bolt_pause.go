package store

import "encoding/binary"

func (b *buckets) Pauses() map[string]Time {
	pauses := map[string]Time{}
	for name, since := range b.scan(pauseBucket, nil, nil) {
		pauses[string(name)] = Time(binary.BigEndian.Uint64(since))
	}
	return pauses
}

func (b *buckets) applyPauses(pauses map[string]Time) (err error) {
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
