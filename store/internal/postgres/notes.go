package postgres

import (
	"strings"

	"github.com/google/uuid"

	"github.com/tcdn/tcdn/store/internal/engine"
)

// notePrefix and an ID name a note among the meters. A table of their own would be a new schema, on which no older replica could start.
const notePrefix = "tcdn:note:"

func (s *session) putNote(n engine.Note) {
	s.queue(`INSERT INTO tcdn_meters VALUES ($1, $2) ON CONFLICT DO NOTHING`, notePrefix+n.ID.String(), n.Data)
}

// Note implements engine.Engine.
func (d *Database) Note(n engine.Note) error {
	one := session{pool: d.writes}
	one.putNote(n)
	one.queue(`DELETE FROM tcdn_meters WHERE name > $1 AND name <= (SELECT name FROM tcdn_meters WHERE name > $1 AND name < $2 ORDER BY name DESC OFFSET $3 LIMIT 1)`,
		notePrefix, notePrefix+uuid.Max.String(), engine.MaxNotes)
	return one.once()
}

// Notes implements engine.Engine.
func (d *Database) Notes(below uuid.UUID, limit int) (notes []engine.Note, _ error) {
	var name string
	var data []byte
	one := session{pool: d.reads}
	one.queue(`SELECT name, state FROM tcdn_meters WHERE name > $1 AND name < $2 ORDER BY name DESC LIMIT $3`, notePrefix, notePrefix+below.String(), limit).each(func() {
		id, _ := uuid.Parse(strings.TrimPrefix(name, notePrefix)) // putNote has written it.
		notes = append(notes, engine.Note{ID: id, Data: data})
	}, &name, &data)
	err := one.once()
	return notes, err
}
