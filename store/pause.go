package store

import "encoding/binary"

// Pauses returns the downstreams that are paused, and since when.
func (tx *Tx) Pauses() map[string]Time {
	pauses := map[string]Time{}
	for name, since := range tx.scan(pauseBucket, nil, nil) {
		pauses[string(name)] = Time(binary.BigEndian.Uint64(since))
	}
	return pauses
}

// PutPause writes since when a downstream is paused. Zero means that it is not.
func (tx *Tx) PutPause(downstream string, since Time) {
	if tx.pauses == nil {
		tx.pauses = map[string]Time{}
	}
	tx.pauses[downstream] = since
}

func (tx *Tx) applyPauses() (err error) {
	for name, since := range tx.pauses {
		if since == 0 {
			err = tx.bucket(pauseBucket).Delete([]byte(name))
		} else {
			err = tx.bucket(pauseBucket).Put([]byte(name), key{}.time(since))
		}
		if err != nil {
			return err
		}
	}
	return nil
}
