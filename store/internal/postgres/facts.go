package postgres

// factPrefix sets a fact apart from the meters, whose table it shares.
const factPrefix = "tcdn:fact:"

func (s *session) putFact(name string, fact []byte) {
	s.queue(`INSERT INTO tcdn_meters VALUES ($1, $2) ON CONFLICT (name) DO UPDATE SET state = $2`, factPrefix+name, fact)
}

// Remember implements engine.Engine.
func (d *Database) Remember(name string, fact []byte) error {
	one := session{pool: d.writes}
	one.putFact(name, fact)
	return one.once()
}

// Recall implements engine.Engine.
func (d *Database) Recall(name string) (fact []byte, _ error) {
	one := session{pool: d.reads}
	one.queue(`SELECT state FROM tcdn_meters WHERE name = $1`, factPrefix+name).each(nil, &fact)
	err := one.once()
	return fact, err
}
