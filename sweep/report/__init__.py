"""Tables, figures and the HTML page. All of them only read a store."""
