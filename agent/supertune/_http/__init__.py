"""The HTTP interface of the daemon and its client: the API, metrics, the page and reports."""
