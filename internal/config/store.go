package config

import (
	"cmp"
	"os"
	"time"

	"github.com/tcdn/tcdn/store"
)

func (c *Checker) checkStore() {
	s := &c.Store
	if !c.Given("store.postgres") {
		s.Path = c.Path("store", cmp.Or(s.Path, defaultStore))
		if info, err := os.Stat(s.Path); err == nil && info.IsDir() {
			c.Fail("store.path", "is a folder; name a file in it")
		}
		if c.Given("store.lease") {
			c.Fail("store.lease", "is for replicas, which need store.postgres")
		}
		return
	}
	if c.Given("store.path") {
		c.Fail("store.path", "cannot go with store.postgres; tcdn store migrate moves a file into the database")
	}
	if err := store.CheckPostgresURL(string(s.Postgres)); err != nil {
		c.Fail("store.postgres", "is not usable: "+err.Error())
	}
	s.Lease = cmp.Or(s.Lease, store.DefaultLease)
	if s.Lease < time.Second || s.Lease > time.Hour {
		c.Fail("store.lease", "must be from 1s to 1h")
	}
}
