package endcdn

import (
	"bytes"
	"net/http"
	"sync"
	"time"
)

// LinkFaults are those of the way to a server, which any server can be given, a real one too.
type LinkFaults struct {
	Slow     time.Duration `key:"slow"`
	Flapping Flapping      `key:"flapping"`
	// Status is the answer to every request, or only to the first Times.
	Status int `key:"status"`
	Times  int `key:"times"`
	// LoseAnswers is how many triggers get through and are not answered.
	LoseAnswers int `key:"loses-answers"`
}

// Flapping refuses connections for Down, takes them for Up, and so on.
type Flapping struct {
	Down time.Duration `key:"down,required"`
	Up   time.Duration `key:"up,required"`
}

// Fate is what befalls one request.
type Fate struct {
	Down, Lost bool
	Status     int
}

// Link is how far some LinkFaults have come. It is safe for concurrent use.
type Link struct {
	mu                sync.Mutex
	since             time.Time
	refusals, dropped int
}

// Restart has the faults start afresh.
func (l *Link) Restart() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.since, l.refusals, l.dropped = time.Now(), 0, 0
}

// Next decides for a request. trigger is its body if it posts one, and otherwise nil. One that holds the text refused gets 400.
func (l *Link) Next(f LinkFaults, trigger []byte, refused string) Fate {
	l.mu.Lock()
	defer l.mu.Unlock()
	switch {
	case f.Flapping.Down > 0 && time.Since(l.since)%(f.Flapping.Down+f.Flapping.Up) < f.Flapping.Down:
		return Fate{Down: true}
	case f.Status != 0 && (f.Times == 0 || l.refusals < f.Times):
		l.refusals++
		return Fate{Status: f.Status}
	case trigger == nil:
	case refused != "" && bytes.Contains(trigger, []byte(refused)):
		return Fate{Status: http.StatusBadRequest}
	case l.dropped < f.LoseAnswers:
		l.dropped++
		return Fate{Lost: true}
	}
	return Fate{}
}
