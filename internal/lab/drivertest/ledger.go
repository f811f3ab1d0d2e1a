package drivertest

import "sync"

// ledger is a driver.Ledger in memory. The zero value is empty.
type ledger struct {
	mu     sync.Mutex
	states map[string][]byte
}

func (l *ledger) Swap(name string, next func(state []byte) []byte) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.states == nil {
		l.states = map[string][]byte{}
	}
	l.states[name] = next(l.states[name])
	return nil
}

func (l *ledger) Remember(name string, fact []byte) error {
	return l.Swap(name, func([]byte) []byte { return fact })
}

func (l *ledger) Recall(name string) ([]byte, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.states[name], nil
}
