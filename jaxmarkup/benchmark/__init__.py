"""`jaxmarkup benchmark`. It imports only numerical libraries, for machines that have no others."""
