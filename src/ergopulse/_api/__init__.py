"""The public face of a single run: it joins the calculation to files and plots."""
