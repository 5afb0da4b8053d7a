def report(*a):
    return [str(a)]


def remove_report(*a):
    pass
