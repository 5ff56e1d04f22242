"""The access logs of web servers and proxies."""
