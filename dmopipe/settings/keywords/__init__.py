"""The declarations: a class for each verb, made of groups that verbs share."""
