package telemetry

import (
	"net/http"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/tcdn/tcdn/internal/operator/control"
	"github.com/tcdn/tcdn/internal/operator/inspect"
)

func gauge(name, help string, labels ...string) *prometheus.Desc {
	return prometheus.NewDesc(name, help, labels, nil)
}

var (
	openTriggers  = gauge("tcdn_backlog_triggers", "Triggers that have not finished.", "upstream")
	oldestTrigger = gauge("tcdn_backlog_oldest_trigger_seconds", "The age of the oldest of them, or 0.", "upstream")
	openLegs      = gauge("tcdn_backlog_legs", "Legs that have not finished.", "downstream")
	oldestLeg     = gauge("tcdn_backlog_oldest_leg_seconds", "The age of the oldest trigger with such a leg, or 0.", "downstream")
	owedLegs      = gauge("tcdn_owed_legs", "Purges and invalidates that have failed, and have been neither carried out since nor dismissed.", "downstream")
	breaker       = gauge("tcdn_breaker_state", "1 for the state that the breaker is in.", "downstream", "state")
	paused        = gauge("tcdn_downstream_paused", "1 while an operator has it paused.", "downstream")
	writable      = gauge("tcdn_store_writable", "1 while the store can be read and written.")
	storeBytes    = gauge("tcdn_store_bytes", "The bytes of the store that are in use.")
	storeQuota    = gauge("tcdn_store_quota_bytes", "The bytes past which new triggers are refused, or 0.")
	receiptBytes  = gauge("tcdn_receipts_bytes", "The bytes that receipts take.")
	replicas      = gauge("tcdn_replicas", "The replicas that are running, as this one sees them.")
	drift         = gauge("tcdn_config_drift", "1 while replicas have different configs, or one is behind the newest.")
	leftOut       = gauge("tcdn_customers_left_out", "1 while a stored customer does not pass with this replica's files.")
	inForce       = gauge("tcdn_config_info", "1, with the digest of the config in force.", "digest")
	refused       = gauge("tcdn_config_reload_refused", "1 while the last reload has been refused.")
)

// gauges reads the store at each scrape, so it is right after a restart too.
type gauges struct{ *inspect.Reader }

func (gauges) Describe(out chan<- *prometheus.Desc) {
	for _, d := range []*prometheus.Desc{openTriggers, oldestTrigger, openLegs, oldestLeg, owedLegs, breaker, paused, writable, storeBytes, storeQuota, receiptBytes, refused, replicas, drift, leftOut, inForce} {
		out <- d
	}
}

func (g gauges) Collect(out chan<- prometheus.Metric) {
	set := func(d *prometheus.Desc, value float64, labels ...string) {
		out <- prometheus.MustNewConstMetric(d, prometheus.GaugeValue, value, labels...)
	}
	o, err := g.Overview()
	set(writable, one(err == nil && o.Store.Writable))
	last := g.Control.LastReload()
	set(refused, one(last != nil && last.Refused))
	if err != nil {
		return
	}
	set(replicas, float64(len(o.Replicas)))
	set(drift, one(!control.Agree(o.Replicas)))
	for _, r := range o.Replicas {
		if r.This {
			set(leftOut, one(r.LeftOut != nil))
			set(inForce, 1, r.Digest)
		}
	}
	set(storeBytes, float64(o.Store.Bytes))
	set(storeQuota, float64(o.Store.Quota))
	set(receiptBytes, float64(o.Store.Receipts))
	for name, count := range owed(o) {
		set(owedLegs, float64(count), name)
	}
	age := func(since time.Time) float64 { return one(!since.IsZero()) * max(o.Now.Sub(since).Seconds(), 0) }
	for _, u := range o.Upstreams {
		set(openTriggers, float64(u.Backlog), u.Name)
		set(oldestTrigger, age(u.Oldest), u.Name)
	}
	for _, d := range o.Downstreams {
		set(openLegs, float64(d.Backlog), d.Name)
		set(oldestLeg, age(d.Oldest), d.Name)
		set(paused, one(!d.Paused.IsZero()), d.Name)
		for _, state := range []string{"closed", "half-open", "open"} {
			set(breaker, one(d.Breaker == state), d.Name, state)
		}
	}
}

// owed counts the debts of every downstream, and of any other place that has some. One whose retry is open is still a debt.
func owed(o *inspect.Overview) map[string]int {
	all := map[string]int{}
	for _, d := range o.Downstreams {
		all[d.Name] = 0
	}
	for name, t := range o.Tallies {
		if count := t.Owed + t.Repaying; count > 0 {
			all[name] = count
		}
	}
	return all
}

func one(yes bool) float64 {
	if yes {
		return 1
	}
	return 0
}

// Handler serves the metrics. It is called once.
func (m *metrics) Handler(r *inspect.Reader) http.Handler {
	m.registry.MustRegister(gauges{r}, collectors.NewBuildInfoCollector(),
		collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	return promhttp.HandlerFor(m.registry, promhttp.HandlerOpts{ErrorHandling: promhttp.ContinueOnError})
}
