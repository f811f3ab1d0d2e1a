package config

import (
	"cmp"
	"time"

	"github.com/tcdn/tcdn/internal/format/yamlfile"
)

// Logs says where delivery logs are kept. Dir is empty if no downstream has any.
type Logs struct {
	Dir     string        `key:"dir"`
	Keep    time.Duration `key:"keep"`
	MaxSize yamlfile.Size `key:"max-size"`
}

// Logging says where a downstream's feed of logs is. It has none if URL is empty.
type Logging struct {
	URL     string        `key:"url,required" short:"yes"`
	Refresh time.Duration `key:"refresh"`
	// Origins are further ones that get the downstream's credentials.
	Origins []string `key:"origins"`
}

func (c *Checker) checkLogs() {
	first := ""
	for i := range c.Downstreams {
		d, key := &c.Downstreams[i], yamlfile.Element("downstreams", i)
		if d.Logging.URL == "" {
			continue
		}
		first, d.Logging.Refresh = cmp.Or(first, key+".logging"), cmp.Or(d.Logging.Refresh, 10*time.Second)
		c.CheckLink(c.placeOf(key+".logging"), d.Logging.URL, key, &Downstream{SecuredBy: d.SecuredBy})
		for j, origin := range d.Logging.Origins {
			c.CheckLink(yamlfile.Element(key+".logging.origins", j), origin, key, &Downstream{SecuredBy: d.SecuredBy})
		}
	}
	switch l := &c.Logs; {
	case first == "":
		l.Dir = ""
		if c.Given("logs") {
			c.Warn("logs", "has no effect, since no downstream has logging")
		}
	case l.Dir == "" && c.Store.Postgres != "":
		c.Fail(first, "needs logs.dir, a folder that all replicas share")
	default:
		l.Dir, l.Keep, l.MaxSize = c.Path("logs", l.Dir), cmp.Or(l.Keep, 7*24*time.Hour), cmp.Or(l.MaxSize, 16<<30)
		if !c.Given("logs.dir") {
			l.Dir = c.Store.Path + ".logs"
		}
	}
}
